// A node's life, as one state machine. `step` decides, and `ModeControl` carries out what it returns.

/** One failure could be the other server's fault. */
const FAILURES_TO_STOP_SERVING = 3

export type Wanted = 'auto' | 'client' | 'server'

/**
 * |                | knows no server | knows one |
 * | serves         | `founding`      | `serving` |
 * | does not serve | `joining`       | `client`  |
 *
 * A node that is cut off keeps its mode. While `leaving` it serves no longer, and waits for its records to be fetched.
 */
export type Phase = 'new' | 'founding' | 'joining' | 'serving' | 'client' | 'leaving' | 'stopped'

/** Whether a server has dialled us back. After each failure we rest, and then ask again. */
export interface Reach {
  state: 'unproven' | 'asking' | 'resting' | 'proven'
  failures: number
}

export interface Life {
  phase: Phase
  wanted: Wanted
  reach: Reach
  /** While leaving: the index of the position at which to serve next. */
  movingTo?: number
}

/** Who is round us at the time of an event. */
export interface Company {
  readonly knowsServer: boolean
  /** We have known one since the start. */
  readonly knewServer: boolean
  readonly hasClients: boolean
  /** We are greeting a peer from outside the overlay. */
  readonly isIntroducing: boolean
  /** We are greeting a server that a client has named. */
  readonly isFollowingClient: boolean
}

export type LifeEvent =
  { type: 'start' | 'wanted', wanted: Wanted } |
  { type: 'introducing' | 'first-server' | 'company-changed' | 'addresses-changed' } |
  { type: 'dialled-back' | 'rested' | 'handed-over' | 'stop' } |
  { type: 'not-dialled-back', cause: 'no-address' | 'declined' | 'no-answer' } |
  { type: 'move', index: number }

export type Action =
  { type: 'serve' | 'stand-down' | 'hand-over' } |
  { type: 'take-position', index: number } |
  { type: 'ask-for-dial-back', callsWait: boolean } |
  { type: 'rest', failures: number }

export type Step = [Life, ...Action[]]

export const NEW_LIFE: Life = { phase: 'new', wanted: 'client', reach: { state: 'unproven', failures: 0 } }

const serves = ({ phase }: Life): boolean => phase === 'founding' || phase === 'serving'

const isBetweenModes = ({ phase }: Life): boolean => phase === 'new' || phase === 'leaving'

function placed (life: Life, serving: boolean, { knowsServer }: Company): Life {
  const [alone, linked]: Phase[] = serving ? ['founding', 'serving'] : ['joining', 'client']
  return { ...life, phase: knowsServer ? linked : alone }
}

const serve = (life: Life, company: Company): Step => serves(life) ? [life] : [placed(life, true, company), { type: 'serve' }]

const leave = (life: Life): Step => serves(life) ? [{ ...life, phase: 'leaving' }, { type: 'hand-over' }] : [life]

const after = (action: Action, [life, ...actions]: Step): Step => [life, action, ...actions]

/** Earlier failures no longer count. A request that is on its way is still waited for. */
const afresh = (life: Life): Life => ({ ...life, reach: { state: life.reach.state === 'asking' ? 'asking' : 'unproven', failures: 0 } })

/** A node that knows no server is its own network, unless it has one to go back to or is about to meet one. A client that names none needs it to be. */
function mustFound ({ knewServer, isIntroducing, hasClients, isFollowingClient }: Company): boolean {
  return (!knewServer && !isIntroducing) || (hasClients && !isFollowingClient)
}

/** Moves towards what is wanted. With `auto`, that is to serve if we can be dialled, or if nobody else does. */
function pursue (life: Life, company: Company): Step {
  const { wanted, reach } = life
  if (isBetweenModes(life)) return [life]
  if (wanted === 'client') return leave(life)
  if (wanted === 'server' || reach.state === 'proven') return serve(life, company)
  if (!company.knowsServer) return mustFound(company) ? serve(life, company) : [life]
  if (reach.state !== 'unproven') return [life]
  return [{ ...life, reach: { ...reach, state: 'asking' } }, { type: 'ask-for-dial-back', callsWait: !serves(life) && reach.failures === 0 }]
}

function notDialledBack (life: Life, cause: 'no-address' | 'declined' | 'no-answer'): Step {
  const before = life.reach.failures
  const failures = { 'no-address': Math.max(before + 1, FAILURES_TO_STOP_SERVING), declined: before + 1, 'no-answer': before }[cause]
  const resting: Life = { ...life, reach: { state: 'resting', failures } }
  const isUnreachable = failures >= FAILURES_TO_STOP_SERVING && life.wanted === 'auto' && life.phase === 'serving'
  return after({ type: 'rest', failures }, isUnreachable ? leave(resting) : [resting])
}

function handedOver ({ movingTo, ...left }: Life, company: Company): Step {
  const life = placed(left, false, company)
  if (movingTo === undefined) return pursue(life, company)
  const [moved, ...serving]: Step = life.wanted === 'client' ? [life] : serve(life, company)
  const [next, ...more] = pursue(moved, company)
  return [next, { type: 'take-position', index: movingTo }, ...serving, ...more]
}

/** The life that follows an event, and what to do about it, in order. */
export function step (before: Life, event: LifeEvent, company: Company): Step {
  if (before.phase === 'stopped') return [before]
  const life = isBetweenModes(before) ? before : placed(before, serves(before), company)
  switch (event.type) {
    case 'start': return pursue(placed({ ...life, wanted: event.wanted }, false, company), company)
    case 'wanted': return pursue({ ...life, wanted: event.wanted }, company)
    case 'company-changed': return pursue(life, company)
    case 'first-server': return pursue(life.reach.state === 'proven' ? life : afresh(life), company)
    case 'addresses-changed': return pursue(afresh(life), company)
    case 'introducing': {
      // A node that serves only because it is alone meets the network as a client, so that NAT never puts it in a cover.
      const servesByDefault = life.phase === 'founding' && life.wanted === 'auto' && life.reach.state !== 'proven' && !company.hasClients
      return servesByDefault ? [placed(life, false, company), { type: 'stand-down' }] : [life]
    }
    case 'dialled-back': return pursue({ ...life, reach: { state: 'proven', failures: 0 } }, company)
    case 'not-dialled-back': return notDialledBack(life, event.cause)
    case 'rested': return pursue(life.reach.state === 'resting' ? { ...life, reach: { ...life.reach, state: 'unproven' } } : life, company)
    case 'move': return serves(life) ? leave({ ...life, movingTo: event.index }) : [life]
    case 'handed-over': return handedOver(life, company)
    case 'stop': return [{ ...life, phase: 'stopped' }]
  }
}
