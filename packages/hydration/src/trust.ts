import type { Directory } from '@skyweir/indexer'
import { createVerifier, Refusal, type Seal } from '@skyweir/protocol'
import type { CommitEvent, RecordWrite, StoredIdentity } from '@skyweir/store'

/** What is fetched is signed with the key of today. If it seems not to be, the key is refreshed once. */
export async function assertSigned(
  directory: Directory,
  did: string,
  { message, signature }: Seal,
): Promise<void> {
  const startedAt = Date.now()
  const signs = ({ signingKey }: StoredIdentity) =>
    signingKey !== null && createVerifier(signingKey)(message, signature)
  if (signs(await directory.resolve(did)) || signs(await directory.resolve(did, startedAt))) return
  throw new Refusal('bad-signature', `the signature does not match the key of ${did}`)
}

/** Fetched records, as the write path takes them. They are ordered by their rev like any others. */
export function fetchedCommit(did: string, rev: string, writes: RecordWrite[], depth: number): CommitEvent {
  const position = { epoch: null, seq: 0, time: Date.now() }
  return { kind: 'commit', did, rev, position, link: null, writes, fetched: { depth } }
}
