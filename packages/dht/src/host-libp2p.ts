import type { ServiceFactoryMap } from 'libp2p'

/** As the application's own libp2p declares them. Our copies of the packages that they come from may be of other releases. */
export type Libp2pComponents = Parameters<ServiceFactoryMap<{ service: unknown }>['service']>[0]

const SUPPORTED_MAJOR = 3

class UnsupportedLibp2pError extends Error {
  override name = 'UnsupportedLibp2pError'
}

/** Streams changed shape in libp2p 3, so any other would fail only at the first one, and far from the cause. */
export function checkLibp2p ({ registrar, nodeInfo }: Pick<Libp2pComponents, 'registrar'> & Partial<Pick<Libp2pComponents, 'nodeInfo'>>): void {
  // An application may put its own name and version here, so an older libp2p is known by what it lacks.
  const version = nodeInfo?.name === 'js-libp2p' ? nodeInfo.version : undefined
  const isOlder = typeof registrar.getMiddleware !== 'function'
  const isNewer = Number.parseInt(version ?? '') > SUPPORTED_MAJOR
  if (!isOlder && !isNewer) return
  const cause = `Shingle needs libp2p ${SUPPORTED_MAJOR}.x, and this node runs libp2p ${version ?? '2 or older'}`
  throw new UnsupportedLibp2pError(`${cause}. Install libp2p@${SUPPORTED_MAJOR}, with transports and services to match`)
}
