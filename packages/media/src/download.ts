import { Absent, type Http, query, type Request, XrpcFailure } from '@skyweir/network'
import { blobCid } from '@skyweir/protocol'

export class WrongBytes extends Error {
  constructor() {
    super('The PDS sent bytes that do not match the CID')
  }
}

/**
 * Downloads a blob into memory and checks its CID. After `Absent`, `TooLarge` or `WrongBytes`, a retry will
 * not help.
 */
export async function downloadBlob(
  http: Http,
  pds: string,
  { did, cid }: { did: string; cid: string },
  request: Request,
): Promise<Buffer> {
  const { body } = await query(http, pds, 'com.atproto.sync.getBlob', { did, cid }, request).catch(
    (error) => {
      // Bluesky's PDS answers 400 for a missing blob.
      throw error instanceof XrpcFailure && [400, 404].includes(error.status)
        ? new Absent(error.message)
        : error
    },
  )
  if (blobCid(body) !== cid) throw new WrongBytes()
  return body
}
