// A miss is something that a read needs and the index lacks. The `fetch` package knows how to get each kind.
import { parseRecordUri, type RecordUri } from '@skyweir/protocol'

export type Miss =
  /** One record, and for a post its gates. `parents` is how many of the post's ancestors will be needed next. */
  | ({ kind: 'record'; parents?: number } & RecordUri)
  /** An account's profile, and the check of its handle. */
  | { kind: 'account'; did: string }
  /** The account that has a handle. */
  | { kind: 'handle'; handle: string }
  /** A list's items. */
  | ({ kind: 'items' } & RecordUri)
  /** An account's lists, feed generators or starter packs. */
  | { kind: 'collection'; did: string; collection: string }
  /** An account's follow or block of `subject`, if there is one. The record's rkey is not known. */
  | { kind: 'relation'; did: string; collection: string; subject: string }
  /** A page of an author's feed: enough posts and reposts from before a time to fill it. */
  | { kind: 'feed'; did: string; filter: string; limit: number; before: number | undefined }
  /** A post's replies from before indexing began, `depth` levels down. */
  | ({ kind: 'replies'; depth: number } & RecordUri)

/** Starts fetching the misses, and waits a limited time. True if the index may now have more. */
export type FetchMissing = (misses: Miss[]) => Promise<boolean>

/** A miss for each URI. URIs that do not name a record by DID are skipped. */
export function missesAt(kind: 'record' | 'items', uris: string[]): Miss[] {
  return uris.flatMap((uri) => {
    const parts = parseRecordUri(uri)
    return parts ? [{ kind, ...parts }] : []
  })
}
