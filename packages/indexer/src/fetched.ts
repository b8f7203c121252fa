import { query, type Request } from '@skyweir/network'
import {
  createVerifier,
  formatCid,
  MAX_BLOCKS_BYTES,
  Mst,
  openRepo,
  type RecordUri,
  Refusal,
  readCheckedCar,
  readRecord,
  type Seal,
} from '@skyweir/protocol'
import type { CommitEvent, RecordWrite, StoredIdentity } from '@skyweir/store'
import type { Directory } from './identity/directory.ts'
import type { Ingest } from './ingest.ts'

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

export const SMALL_FETCH = { maxBytes: MAX_BLOCKS_BYTES, timeoutMs: 10_000 }

/** One record with its proof, from a PDS. It has no content where the proof shows that the repo lacks it. */
export async function fetchRecord(
  { http, directory, context }: Ingest,
  host: string,
  { did, collection, rkey }: RecordUri,
  options: Pick<Request, 'patienceMs' | 'signal'>,
) {
  const { body } = await query(
    http,
    host,
    'com.atproto.sync.getRecord',
    { did, collection, rkey },
    { ...SMALL_FETCH, ...options },
  )
  const { root, blocks } = readCheckedCar(body)
  const commit = openRepo(root, blocks)
  if (commit.did !== did) throw new Refusal('bad-commit', `the proof is from the repo of ${commit.did}`)
  if (context.settings.VERIFY === 'full') await assertSigned(directory, did, commit.seal)
  const cid = new Mst(commit.data, blocks).get(`${collection}/${rkey}`)
  return {
    rev: commit.rev,
    content: cid && { cid: formatCid(cid), value: readRecord(blocks, cid), cidIsHash: true },
  }
}

/** Fetched records, as the write path takes them. They are ordered by their rev like any others. */
export function fetchedCommit(did: string, rev: string, writes: RecordWrite[], depth: number): CommitEvent {
  const position = { epoch: null, seq: 0, time: Date.now() }
  return { kind: 'commit', did, rev, position, link: null, writes, fetched: { depth } }
}
