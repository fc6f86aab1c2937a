/** For what must always hold. A node reports the error and lives on, and the simulator's searches fail on it. */
export function assert (holds: boolean, claim: string): asserts holds {
  if (!holds) throw new Error(`It should always hold that ${claim}`)
}
