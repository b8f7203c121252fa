import type { Ingest } from '@skyweir/indexer'
import type { RecordUri, SignedBytes } from '@skyweir/protocol'
import type { CommitEvent, RecordWrite } from '@skyweir/store'
import { type Asking, type Proven, RepoReader } from './repo-reader.ts'

/** A reader of an account's repo at a PDS, which checks signatures against the directory. */
export function openReader({ http, directory, context }: Ingest, pds: string, did: string, asking: Asking) {
  const assertSigned = async (signed: SignedBytes) => {
    if (context.settings.VERIFY === 'full') await directory.assertSigned(did, signed, { rank: asking.rank })
  }
  return new RepoReader(http, { did, pds, assertSigned }, asking)
}

/** Fetches and verifies one record. `content` is null if the proof shows that the repo lacks it. */
export function fetchRecord(ingest: Ingest, pds: string, uri: RecordUri, asking: Asking): Promise<Proven> {
  return openReader(ingest, pds, uri.did, asking).proveOne(uri)
}

/** Wraps fetched records as a commit event for the write path, which orders them by rev like any others. */
export function fetchedCommit(did: string, rev: string, writes: RecordWrite[], depth: number): CommitEvent {
  const position = { epoch: null, seq: 0, time: Date.now() }
  return { kind: 'commit', did, rev, position, link: null, writes, fetched: { depth } }
}
