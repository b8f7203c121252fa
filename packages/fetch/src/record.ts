import type { Ingest } from '@skyweir/indexer'
import { query, type Request } from '@skyweir/network'
import {
  formatCid,
  MAX_BLOCKS_BYTES,
  Mst,
  openRepo,
  type RecordUri,
  Refusal,
  readCheckedCar,
  readRecord,
} from '@skyweir/protocol'
import type { CommitEvent, RecordWrite } from '@skyweir/store'

export const SMALL_FETCH = { maxBytes: MAX_BLOCKS_BYTES, timeoutMs: 10_000 }

/** One record with its proof, from a PDS. It has no content where the proof shows that the repo lacks it. */
export async function fetchRecord(
  { http, directory, context }: Ingest,
  host: string,
  { did, collection, rkey }: RecordUri,
  options: Pick<Request, 'patienceMs' | 'signal' | 'rank'>,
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
  if (context.settings.VERIFY === 'full')
    await directory.assertSigned(did, commit.seal, { rank: options.rank })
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
