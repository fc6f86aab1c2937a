// For the simulator's observer, its faulty peers, and tests. Hosts need none of this.
export { Peer } from './links/peer.ts'
export { WHOLE_RING } from './ring/arc.ts'
export { Attester, subjectOf, verdictOn } from './lookup/attestation.ts'
export { Outcome, PROVIDERS, familyOf, signBatch, signRecord } from './records/record.ts'
export { signedKey } from './records/namespaces.ts'
export { newAnswer, newQuery } from './wire/bodies.ts'
export { Kind, Operation, Poll } from './wire/messages.ts'
export type { Answer, Body, Query, SignedRecord } from './wire/messages.ts'
