import { execFile } from 'node:child_process'
import { statfs } from 'node:fs/promises'
import { promisify } from 'node:util'

const PAGE_BYTES = 4096

const units = new Map<string, number>()

/** Older versions of Node leave `frsize` out. It is less than `bsize` only on Linux, and only where that is over a page. */
async function unitOf (folder: string, bsize: number): Promise<number> {
  if (process.platform !== 'linux' || bsize <= PAGE_BYTES) return bsize
  const unit = units.get(`${folder} ${bsize}`) ?? await promisify(execFile)('stat', ['-f', '-c', '%S', '--', folder]).then(({ stdout }) => Number(stdout), () => 0)
  if (unit > 0) units.set(`${folder} ${bsize}`, unit)
  return unit > 0 ? unit : PAGE_BYTES
}

/** The bytes of the disk that holds a folder. A disk counts its blocks in `frsize`, which on virtiofs is 256 times less than `bsize`. */
export async function spaceIn (folder: string): Promise<{ free: number, total: number }> {
  const { bsize, frsize, blocks, bavail }: { bsize: number, frsize?: number, blocks: number, bavail: number } = await statfs(folder)
  const unit = frsize ?? await unitOf(folder, bsize)
  return { free: unit * bavail, total: unit * blocks }
}
