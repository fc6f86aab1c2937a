import { messageOf } from '@shingle/overlay'
import { Refused, isRefusal } from '../wire/refusal.ts'
import { shared } from '../util/concurrency.ts'
import { PROBE_PATH, sealRecord } from './layout.ts'
import type { Disk, Ports } from '../ports.ts'
import type { Change } from '@shingle/overlay'

const MAX_REASON_CHARS = 200
const AWAY = 'the folder of its fragments has been emptied, unmounted or replaced'

interface Trouble {
  reason: string
  /** On the elapsed clock. */
  since: number
}

/** Every write of a host. Each is synced before it resolves, and one that fails puts the host out of service until a probe succeeds. */
export class Disks {
  /** Since when, on the elapsed clock, the fragments have not been on the volume that stock was taken of. */
  awaySince: number | undefined
  /** How often trouble has begun since a fragment was last written. A probe can pass on a disk that still fails. */
  relapses = 0
  /** The bytes that fragments may yet take. */
  room = Infinity
  private failure: Trouble | undefined
  private mounted: { volume: string | undefined } | undefined
  private failedBytes = 0
  private readonly unwritten: Change[] = []
  private readonly flushRecords = shared(async () => await this.write(this.ports.records, this.unwritten.splice(0)))

  constructor (private readonly ports: Ports) {}

  /** Why the disks take no writes. */
  get trouble (): Trouble | undefined {
    return this.awaySince === undefined ? this.failure : { reason: AWAY, since: this.awaySince }
  }

  /** Looks at the disk. Once it has been found away it stays so, as anything may have happened to it meanwhile. */
  readonly isAway = shared(async (): Promise<boolean> => {
    const { mounted, ports } = this
    if (this.awaySince !== undefined) return true
    if (mounted === undefined || await ports.fragments.volume() === mounted.volume || this.mounted !== mounted) return false
    this.awaySince = ports.clock.elapsed()
    ports.warn(this.refusal(AWAY))
    return true
  })

  async refuseIfAway (): Promise<void> {
    if (await this.isAway()) throw this.awayRefusal()
  }

  awayRefusal (): Refused {
    return new Refused('unreadable', `Host ${this.ports.id} cannot use its disk now: ${AWAY}`)
  }

  /** Takes whatever is there now to be the disk, if `takeStock` of it succeeds. */
  async mount (takeStock: () => Promise<void>): Promise<void> {
    const { fragments } = this.ports
    await fragments.mount()
    const volume = await fragments.volume()
    await takeStock()
    this.mounted = { volume }
    this.awaySince = undefined
  }

  /** In order, but not all or nothing. Those that come while others are being written share the next write and its sync. */
  async writeRecords (changes: Change[]): Promise<void> {
    for (const { key, value } of changes) this.unwritten.push({ key, value: value === undefined ? undefined : sealRecord(key, value) })
    if (changes.length > 0) await this.flushRecords()
  }

  async writeFragment (path: string, fragment: Uint8Array): Promise<void> {
    await this.store(path, fragment)
    this.relapses = 0
  }

  async eraseFragment (path: string): Promise<void> {
    await this.refuseIfAway()
    await this.write(this.ports.fragments, [{ key: path }])
  }

  /** For a fragment that was found on disk, and that a crash may have left unsynced. */
  async keepFragment (path: string): Promise<void> {
    await this.watched(async () => await this.ports.fragments.sync([path]))
  }

  async measure (): Promise<void> {
    this.room = await this.ports.fragments.room().catch(() => this.room)
  }

  /** Finds out whether the disks take writes. Never rejects. */
  readonly probe = shared(async (): Promise<void> => {
    const { records, fragments } = this.ports
    const trouble = this.failure
    if (await this.isAway()) return
    await this.measure()
    try {
      if (trouble !== undefined) {
        await this.writeRecords([{ key: PROBE_PATH, value: new Uint8Array(0) }])
        await this.store(PROBE_PATH, new Uint8Array(this.failedBytes))
      }
      // Deleting what is not there costs a sound disk next to nothing, and fails on a read-only one.
      for (const disk of [fragments, records]) await this.watched(async () => await disk.write([{ key: PROBE_PATH }]))
    } catch {
      return
    }
    if (trouble === undefined) return
    this.failure = undefined
    this.failedBytes = 0
  })

  refuseInTrouble (): void {
    if (this.trouble !== undefined) throw this.refusal(this.trouble.reason)
  }

  /** For work that must go on without the disk, such as leaving it. */
  async ifPossible (write: () => Promise<unknown>): Promise<boolean> {
    if (this.failure !== undefined) return false
    return await write().then(() => true, error => {
      if (isRefusal(error, 'disk') || (isRefusal(error, 'unreadable') && this.awaySince !== undefined)) return false
      throw error
    })
  }

  private async store (path: string, value: Uint8Array): Promise<void> {
    try {
      if (value.length > this.room) await this.measure()
      if (value.length > this.room) throw this.fail(new Error('it is full'))
      this.room -= value.length
      await this.write(this.ports.fragments, [{ key: path, value }])
    } catch (error) {
      this.failedBytes = Math.max(this.failedBytes, value.length)
      throw error
    }
  }

  private async write (disk: Disk, changes: Change[]): Promise<void> {
    await this.watched(async () => {
      await disk.write(changes)
      await disk.sync(changes.map(({ key }) => key))
    })
  }

  private async watched (work: () => Promise<void>): Promise<void> {
    await work().catch(error => { throw this.fail(error) })
  }

  private fail (error: unknown): Refused {
    const reason = messageOf(error).slice(0, MAX_REASON_CHARS)
    if (this.failure === undefined) {
      this.failure = { reason, since: this.ports.clock.elapsed() }
      this.relapses++
      this.ports.warn(this.refusal(reason))
    }
    return this.refusal(reason)
  }

  private refusal (reason: string): Refused {
    return new Refused('disk', `Host ${this.ports.id} cannot write to its disk: ${reason}`)
  }
}
