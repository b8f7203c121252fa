// What a read needs and the index does not have. The `fetch` package knows how to get each kind.
import { parseRecordUri, type RecordUri } from '@skyweir/protocol'

export type Miss =
  /** One record, and for a post its gates. `parents` says how many of the posts above it will be needed next. */
  | ({ kind: 'record'; parents?: number } & RecordUri)
  /** An account's profile, and the check of its handle. */
  | { kind: 'account'; did: string }
  /** The account that has a handle. */
  | { kind: 'handle'; handle: string }
  /** A list's items. */
  | ({ kind: 'items' } & RecordUri)
  /** An account's lists, feed generators or starter packs. */
  | { kind: 'collection'; did: string; collection: string }
  /** An account's follow or block of another, if it has one. Its key is not known. */
  | { kind: 'relation'; did: string; collection: string; subject: string }
  /** A page of an author's feed: enough posts and reposts from before a time to fill it. */
  | { kind: 'feed'; did: string; filter: string; limit: number; before: number | undefined }
  /** The replies to a post from before the index, so many levels down. */
  | ({ kind: 'replies'; depth: number } & RecordUri)

/** Fetches what it can of these, and waits a while for it. True if the index may now have more. */
export type FetchMissing = (misses: Miss[]) => Promise<boolean>

/** Nothing for a URI that does not name one record by DID. */
export function missesAt(kind: 'record' | 'items', uris: string[]): Miss[] {
  return uris.flatMap((uri) => {
    const parts = parseRecordUri(uri)
    return parts ? [{ kind, ...parts }] : []
  })
}
