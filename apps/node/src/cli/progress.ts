import { plain } from './output.ts'

const FRAMES = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏'
const FRAME_MS = 100
/** Work that ends sooner shows nothing. */
const QUIET_FRAMES = 3

/** A line on stderr that says how long work is going. Away from a terminal it prints nothing. */
export class Progress {
  #text: string
  #frame = 0
  #drawn = false
  readonly #timer?: NodeJS.Timeout

  constructor (text: string) {
    this.#text = text
    if (process.stderr.isTTY && process.env.TERM !== 'dumb') this.#timer = setInterval(() => this.#draw(), FRAME_MS).unref()
  }

  update (text: string): void {
    this.#text = text
  }

  /** Makes way for other output. The line comes back at the next frame. */
  clear (): void {
    if (this.#drawn) process.stderr.write('\r\x1b[K')
    this.#drawn = false
  }

  stop (): void {
    clearInterval(this.#timer)
    this.clear()
  }

  #draw (): void {
    if (++this.#frame < QUIET_FRAMES) return
    const line = `${FRAMES[this.#frame % FRAMES.length]} ${plain(this.#text)}`
    process.stderr.write(`\r\x1b[K${line.slice(0, (process.stderr.columns || 80) - 1)}`)
    this.#drawn = true
  }
}

export async function withProgress<T> (text: string, work: (progress: Progress) => Promise<T>): Promise<T> {
  const progress = new Progress(text)
  try {
    return await work(progress)
  } finally {
    progress.stop()
  }
}
