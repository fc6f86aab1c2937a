// Two daemons with one identity cannot dial each other. A peer that has a connection to each carries their words across, and the later one stops.
import { randomBytes } from 'node:crypto'
import type { Connection, Libp2p, PrivateKey, Stream } from '@libp2p/interface'
import { lpStream } from '@libp2p/utils'

const PROTOCOL = '/shingle/twin/1.0.0'
const MAX_MESSAGE_BYTES = 2048
const EXCHANGE_MS = 5000
const MAX_OTHERS = 4

/** What a process says of itself, and of the other one whose statement it has just been given. It is signed, so the peer between cannot make it up. */
interface Statement {
  /** Random, for each process. */
  run: string
  uptimeMs: number
  heardRun: string
  signature: string
}

interface Question {
  statement?: Statement
  /** Asks the receiver to compare its connections to the sender now. */
  compare?: boolean
}

const signedPart = ({ run, uptimeMs, heardRun }: Omit<Statement, 'signature'>): Uint8Array => Buffer.from(JSON.stringify([PROTOCOL, run, uptimeMs, heardRun]))

const framed = (stream: Stream): ReturnType<typeof lpStream> => lpStream(stream, { maxDataLength: MAX_MESSAGE_BYTES })

async function ask (connection: Connection, question: Question): Promise<Statement> {
  const options = { signal: AbortSignal.timeout(EXCHANGE_MS), runOnLimitedConnection: true }
  const stream = await connection.newStream(PROTOCOL, options)
  try {
    const messages = framed(stream)
    await messages.write(Buffer.from(JSON.stringify(question)), options)
    return JSON.parse(Buffer.from((await messages.read(options)).subarray()).toString())
  } finally {
    await stream.close(options).catch((error: Error) => stream.abort(error))
  }
}

/** Each gets a statement that answers its own. */
async function introduce (first: Connection, second: Connection): Promise<void> {
  const opening = await ask(first, {})
  const answer = await ask(second, { statement: opening })
  if (answer.run !== opening.run) await ask(second, { statement: await ask(first, { statement: answer }) })
}

export class Twins {
  readonly #earlier = new AbortController()
  readonly #run = randomBytes(16).toString('hex')
  readonly #node: Libp2p
  readonly #key: PrivateKey

  private constructor (node: Libp2p, key: PrivateKey) {
    this.#node = node
    this.#key = key
  }

  static async watch (node: Libp2p, key: PrivateKey): Promise<Twins> {
    const twins = new Twins(node, key)
    const answer = async (stream: Stream, connection: Connection): Promise<void> => await twins.#answer(stream, connection).catch((error: Error) => stream.abort(error))
    await node.handle(PROTOCOL, answer, { maxInboundStreams: 2 * MAX_OTHERS, runOnLimitedConnection: true })
    node.addEventListener('connection:open', ({ detail }) => { void twins.#compare(detail) })
    return twins
  }

  /** Aborts when a process with our key has shown that it has been running for longer. */
  get earlier (): AbortSignal {
    return this.#earlier.signal
  }

  /** Resolves once the peers that we are connected to have looked for one. Never rejects. */
  async inquire (): Promise<void> {
    await Promise.allSettled(this.#node.getConnections().slice(0, MAX_OTHERS).map(async connection => await ask(connection, { compare: true })))
  }

  async #compare (connection: Connection): Promise<void> {
    const others = this.#node.getConnections(connection.remotePeer).filter(other => other.id !== connection.id)
    await Promise.allSettled(others.slice(0, MAX_OTHERS).map(async other => await introduce(other, connection)))
  }

  async #answer (stream: Stream, connection: Connection): Promise<void> {
    const options = { signal: AbortSignal.timeout(2 * EXCHANGE_MS) }
    const messages = framed(stream)
    const { statement, compare }: Question = JSON.parse(Buffer.from((await messages.read(options)).subarray()).toString())
    if (compare === true) await this.#compare(connection)
    const ours = { run: this.#run, uptimeMs: Math.round(performance.now()), heardRun: String(statement?.run ?? '').slice(0, this.#run.length) }
    const isOfEarlierTwin = statement?.heardRun === ours.run && statement.run !== ours.run && statement.uptimeMs > ours.uptimeMs
    if (isOfEarlierTwin && await this.#key.publicKey.verify(signedPart(statement), Buffer.from(statement.signature, 'base64'))) this.#earlier.abort()
    const signature = Buffer.from(await this.#key.sign(signedPart(ours))).toString('base64')
    await messages.write(Buffer.from(JSON.stringify({ ...ours, signature })), options)
    await stream.close(options)
  }
}
