import { downloadBlob, WrongBytes } from '@skyweir/media'
import { Absent, NotYet, TooLarge, XrpcFailure } from '@skyweir/network'
import { notFound, XrpcError } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import { LRUCache } from 'lru-cache'
import pLimit from 'p-limit'
import type { ApiContext } from '../context.ts'
import { type Format, type PRESETS, resize } from './resize.ts'

/** How long an image is cached, and so how long it can still be served after its record is deleted. */
export const CACHE_SECONDS = 3600

const MAX_BLOB_BYTES = 10_000_000
const MAX_UNDER_WAY = 256
const AT_ONCE = 16

export interface Variant {
  did: string
  cid: string
  preset: keyof typeof PRESETS
  format: Format
}

const keyOf = ({ did, cid, preset, format }: Variant) => `${did} ${cid} ${preset} ${format}`

/** Resized images, cached in memory only, so that no user's image is written to disk. */
export class Images {
  private readonly api: ApiContext
  private readonly cache: LRUCache<string, Buffer>
  private readonly underWay = new Map<string, Promise<Buffer>>()
  private readonly limit = pLimit(AT_ONCE)

  constructor(api: ApiContext) {
    this.api = api
    const maxSize = api.ingest.context.settings.IMAGE_CACHE_MB * 1e6
    this.cache = new LRUCache({
      maxSize,
      sizeCalculation: (image) => image.length + 500,
      ttl: CACHE_SECONDS * 1000,
    })
  }

  cached(variant: Variant): Buffer | undefined {
    return this.cache.get(keyOf(variant))
  }

  /** Requests for the same variant share one download. */
  make(variant: Variant): Promise<Buffer> {
    const key = keyOf(variant)
    const current = this.underWay.get(key)
    if (current) return current
    if (this.underWay.size >= MAX_UNDER_WAY)
      throw new XrpcError('NotEnoughResources', 'Too many images are being fetched', 503)
    const image = this.limit(async () => {
      const resized = await resize(await this.download(variant), variant.preset, variant.format)
      this.cache.set(key, resized)
      return resized
    }).finally(() => this.underWay.delete(key))
    this.underWay.set(key, image)
    return image
  }

  private async download({ did, cid }: Variant): Promise<Buffer> {
    const { documents, ingest, log } = this.api
    const pds = await documents.serviceOf(did, '#atproto_pds', 'AtprotoPersonalDataServer')
    if (!pds) throw notFound('The account has no PDS')
    const request = { maxBytes: MAX_BLOB_BYTES, timeoutMs: 15_000, patienceMs: 3000, evenUncounted: true }
    return downloadBlob(ingest.http, pds, { did, cid }, request).catch((error) => {
      if (error instanceof TooLarge)
        throw new XrpcError('InvalidRequest', `The blob is over ${MAX_BLOB_BYTES} bytes`)
      if (error instanceof Absent) throw notFound('The PDS does not have this blob')
      log.debug({ did, cid, error: describeError(error) }, 'could not fetch a blob')
      if (error instanceof XrpcFailure)
        throw new XrpcError('UpstreamFailure', `The PDS answered ${error.status}`, 502)
      const isTold = error instanceof NotYet || error instanceof WrongBytes
      throw new XrpcError('UpstreamFailure', isTold ? error.message : 'The PDS cannot be reached', 502)
    })
  }
}
