import { isBlobWithheld } from '@skyweir/labels'
import { isBlobCid, isDid, notFound, XrpcError } from '@skyweir/protocol'
import type { FastifyInstance } from 'fastify'
import type { ApiContext } from '../context.ts'
import { CACHE_SECONDS, Images, type Variant } from './images.ts'
import { PRESETS } from './resize.ts'

const IMAGE_PATH = new RegExp(
  `^/img/(${Object.keys(PRESETS).join('|')})/plain/([^/]+)/(\\w+)(?:(?:@|%40)(jpeg|png|webp))?(?:\\?|$)`,
)
const VIDEO_PATH = /^\/vid\/([^/]+)\/(\w+)\/(playlist\.m3u8|thumbnail\.jpg)(?:\?|$)/

export function mediaRoutes(server: FastifyInstance, api: ApiContext): void {
  const images = new Images(api)

  /** Runs on every request, so that a takedown or a deactivation also hides images that are cached. */
  const assertVisible = async (did: string, cid: string, form: string) => {
    if (!isDid(did) || !isBlobCid(cid)) throw new XrpcError('InvalidRequest', `The path must be ${form}`)
    const account = await api.documents.stored(did)
    if (!account?.active) throw notFound('No active account has this DID')
    if (account.labelled && (await isBlobWithheld(api.reads, account, cid, CACHE_SECONDS * 1000)))
      throw notFound('It has been taken down')
  }

  server.get('/img/*', async (request, reply) => {
    const [, preset, name = '', cid = '', format = 'webp'] = IMAGE_PATH.exec(request.url) ?? []
    const did = name.startsWith('did:') ? name : decodeURIComponent(name)
    await assertVisible(
      did,
      cid,
      `/img/PRESET/plain/DID/CID, with a preset of ${Object.keys(PRESETS).join(', ')}`,
    )
    const variant = { did, cid, preset, format } as Variant
    const etag = `"${cid}.${preset}.${format}"`
    const headers = {
      etag,
      'cache-control': `public, max-age=${CACHE_SECONDS}`,
      'x-content-type-options': 'nosniff',
    }
    let image = images.cached(variant)
    if (!image) {
      // A screen of posts has dozens of images, so only a download counts against the rate limit.
      await api.rateLimit.take(request, reply)
      image = await images.make(variant)
    }
    if (request.headers['if-none-match'] === etag) return reply.code(304).headers(headers).send()
    return reply.headers(headers).type(`image/${format}`).send(image)
  })

  // Video players need HLS, which a PDS does not serve, so this redirects to `VIDEO_URL`.
  server.get('/vid/*', async (request, reply) => {
    const [, name = '', cid = '', file] = VIDEO_PATH.exec(request.url) ?? []
    const did = decodeURIComponent(name)
    await assertVisible(did, cid, '/vid/DID/CID/playlist.m3u8, or thumbnail.jpg')
    return reply.redirect(
      `${api.ingest.context.settings.VIDEO_URL}/${encodeURIComponent(did)}/${cid}/${file}`,
    )
  })
}
