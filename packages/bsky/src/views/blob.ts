import type { Actor } from '../hydrate.ts'
import type { Blob } from '../post-record.ts'

/** A blob is served by its owner's PDS, so it has no URL until the owner's DID document is known. */
export function blobUrl({ did, pds }: Actor, blob: Blob | undefined): string | undefined {
  if (!pds || !blob) return undefined
  const cid = 'ref' in blob ? blob.ref.$link : blob.cid
  return `${pds}/xrpc/com.atproto.sync.getBlob?${new URLSearchParams({ did, cid })}`
}
