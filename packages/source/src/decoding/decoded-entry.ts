// What a decoder makes of an entry, and the steps that all decoders share.
import { isValidHandle } from '@atproto/syntax'
import {
  type Action,
  type Label,
  parseRecordPath,
  type RecordPath,
  Refusal,
  type SignedBytes,
} from '@skyweir/protocol'
import { INVALID_HANDLE, type RecordWrite, type RepoEvent } from '@skyweir/store'
import type { Entry } from './entry.ts'

/**
 * An entry is decoded in two steps. `Format.decode` reads only what the entry claims, which is enough to filter it.
 * It leaves the costly rest, such as hashes, proofs and records, in `readEvent`.
 */
export interface DecodedEntry {
  entry: Entry
  /** `#commit`, `#sync`, `#identity`, `#account`, `#labels` or `#unknown`. */
  type: string
  did: string | null
  /** The source's number for the event, where it gave one. */
  seq?: number
  /** The ops that the entry claims, before any of them is checked. */
  ops: readonly { action: Action; path: string }[]
  /** The record of one of `ops`, unverified. Undefined where the op has none, or it cannot be read. */
  peek?: (index: number) => unknown
  /** The second step, which is not run for an entry that is filtered. It may throw a `Refusal`. */
  readEvent?: () => RepoEvent
  /** Set where the event says that the DID document may have changed, with the handle that it names. */
  announces?: { handle: string | null }
  /** Set where the event says that the repo has been replaced, and has no proof of the new contents. */
  replacesRepo?: boolean
  /** The commit's signature, which is yet to be checked. */
  signedBytes?: SignedBytes
  /** A labeler's frame has these in place of `readEvent`. */
  labels?: Label[] | undefined
  /** Records of a good commit that could not be read, or labels that were refused. The others are applied. */
  badRecords?: { path: string; refusal: Refusal }[]
  /** The `badRecords` whose bytes the entry does not bring, so that the account's PDS may have them whole. */
  lacking?: RecordPath[]
  /** Why a signed commit cannot be applied in full. The entry becomes a dead letter, and its event marks the gap. */
  refusal?: Refusal
}

/** A PDS sends `handle.invalid` to say that the account has no handle. */
export function announcementOf(handle: unknown): DecodedEntry['announces'] {
  const isNamed = typeof handle === 'string' && isValidHandle(handle) && handle !== INVALID_HANDLE
  return { handle: isNamed ? handle.toLowerCase() : null }
}

export function noteBadRecord(decoded: DecodedEntry, path: string, refusal: Refusal): void {
  decoded.badRecords ??= []
  decoded.badRecords.push({ path, refusal })
}

/**
 * Reads each op by itself, so that a bad record does not keep the commit's others from being applied. `hasBlock` says
 * whether the entry has the record's exact bytes, in which case fetching the record would not help.
 */
export function readWrites<Op extends { path: string; action: Action }>(
  decoded: DecodedEntry,
  ops: readonly Op[],
  readContent: (op: Op) => RecordWrite['content'],
  hasBlock: (op: Op) => boolean = () => false,
): RecordWrite[] {
  const writes: RecordWrite[] = []
  for (const op of ops) {
    try {
      const { collection, rkey } = requirePath(op.path)
      writes.push({ collection, rkey, action: op.action, content: readContent(op) })
    } catch (error) {
      noteBadRecord(decoded, op.path, Refusal.from(error, 'bad-record', 'record'))
      const path = parseRecordPath(op.path)
      if (path && !hasBlock(op)) decoded.lacking = [...(decoded.lacking ?? []), path]
      // The new version cannot be read, and the old one is no longer in the repo, so the record is deleted.
      else if (path && op.action === 'update') writes.push({ ...path, action: 'delete', content: null })
    }
  }
  return writes
}

function requirePath(path: string): RecordPath {
  const parts = parseRecordPath(path)
  if (!parts) throw new Refusal('bad-record', 'the path is not an NSID and a record key')
  return parts
}
