import type { Ingest } from '@skyweir/indexer'
import type { RecordUri, SignedBytes } from '@skyweir/protocol'
import type { CommitEvent, RecordWrite } from '@skyweir/store'
import { type Asking, type Proven, RepoReader } from './repo-reader.ts'

/** A reader of an account's repo at a PDS, which checks signatures against the directory. */
export function openReader({ http, directory, context }: Ingest, pds: string, did: string, asking: Asking) {
  const assertSigned = async (seal: SignedBytes) => {
    if (context.settings.VERIFY === 'full') await directory.assertSigned(did, seal, { rank: asking.rank })
  }
  return new RepoReader(http, { did, pds, assertSigned }, asking)
}

/** One record with its proof, from a PDS. It has no content where the proof shows that the repo lacks it. */
export function fetchRecord(ingest: Ingest, pds: string, uri: RecordUri, asking: Asking): Promise<Proven> {
  return openReader(ingest, pds, uri.did, asking).proveOne(uri)
}

/** Fetched records, as the write path takes them. They are ordered by their rev like any others. */
export function fetchedCommit(did: string, rev: string, writes: RecordWrite[], depth: number): CommitEvent {
  const position = { epoch: null, seq: 0, time: Date.now() }
  return { kind: 'commit', did, rev, position, link: null, writes, fetched: { depth } }
}
