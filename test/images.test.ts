import { hash } from 'node:crypto'
import { toBase32 } from '@atcute/multibase'
import sharp from 'sharp'
import { expect, test } from 'vitest'
import { caller, community } from './support/community.ts'
import { picture } from './support/picture.ts'

const cidOf = (bytes) =>
  `b${toBase32(Buffer.concat([Buffer.of(1, 0x55, 0x12, 32), hash('sha256', bytes, 'buffer')]))}`
const blobOf = (bytes) => ({
  $type: 'blob',
  ref: { $link: cidOf(bytes) },
  mimeType: 'image/png',
  size: bytes.length,
})

async function withBlobs(overrides = {}) {
  const parts = await community(overrides)
  const { rig, agent, post, a } = parts
  const blobs = new Map()
  const downloads = []
  rig.sandbox.intercept = ({ pathname, searchParams }) => {
    if (!pathname.endsWith('getBlob')) return undefined
    downloads.push(searchParams.get('cid'))
    const body = blobs.get(searchParams.get('cid'))
    return body ? { status: 200, body } : { status: 400, body: { error: 'InvalidRequest' } }
  }
  post(a, 'hello')
  await rig.settled()
  const urlOf = (bytes, preset = 'avatar', served = bytes) => {
    blobs.set(cidOf(bytes), served)
    return `${agent.serviceUrl}img/${preset}/plain/${a.did}/${cidOf(bytes)}`
  }
  return { ...parts, urlOf, downloads }
}

async function look(url) {
  const response = await fetch(url)
  if (!response.ok) return `${response.status} ${(await response.json()).message}`
  const { width, height, format, exif } = await sharp(await response.bytes()).metadata()
  return `${response.headers.get('content-type')} ${format} ${width}x${height}${exif ? ' with EXIF' : ''}`
}

test("a view's image is resized, downloaded once, and served only while its account is active", async () => {
  const { rig, network, call, put, urlOf, downloads, a } = await withBlobs()
  const bytes = await picture('png', 2400, 1200)
  urlOf(bytes)
  put(a, 'app.bsky.actor.profile', 'self', { avatar: blobOf(bytes) })
  await rig.settled()
  const { avatar } = (await call(undefined, 'actor.getProfile', { actor: a.did })).body
  expect(await Promise.all([look(avatar), look(avatar)])).toEqual(Array(2).fill('image/webp webp 1000x1000'))
  const etag = (await fetch(avatar)).headers.get('etag')
  expect([(await fetch(avatar, { headers: { 'if-none-match': etag } })).status, downloads.length]).toEqual([
    304, 1,
  ])
  expect(await look(`${urlOf(bytes, 'feed_thumbnail')}@jpeg`)).toBe('image/jpeg jpeg 1000x500')

  network.setStatus(a, 'takendown')
  await rig.settled()
  expect(await look(avatar)).toMatch(/^404/)
  const elsewhere = caller(await rig.api({ CDN_URL: 'https://cdn.test/img/' }))
  network.setStatus(a, null)
  await rig.settled()
  expect((await elsewhere(undefined, 'actor.getProfile', { actor: a.did })).body.avatar).toBe(
    `https://cdn.test/img/avatar/plain/${a.did}/${cidOf(bytes)}`,
  )
})

test('every usual format is read, turned upright, not enlarged, and stripped of its metadata', async () => {
  const { urlOf } = await withBlobs()
  for (const format of ['jpeg', 'png', 'gif', 'webp', 'avif'])
    expect(await look(urlOf(await picture(format), 'feed_fullsize'))).toBe('image/webp webp 40x30')
  const sideways = await sharp(await picture('jpeg'))
    .withMetadata({ orientation: 6 })
    .toBuffer()
  expect(await look(urlOf(sideways, 'feed_fullsize'))).toBe('image/webp webp 30x40')
})

test('what is not the image that was asked for is refused, with the reason', async () => {
  const { agent, urlOf, a, b } = await withBlobs()
  const png = await picture('png')
  const huge = await sharp({ create: { width: 8000, height: 7000, channels: 3, background: 'teal' } })
    .png({ compressionLevel: 1 })
    .toBuffer()
  const cases = [
    [urlOf(await picture('png', 1, 1), 'avatar', png), /^502 .*do not match the CID/],
    [
      urlOf(Buffer.from('<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>')),
      /^400 .*not a JPEG/,
    ],
    [urlOf(png.subarray(0, 40)), /^400 The image cannot be read/],
    [urlOf(huge), /^400 .*pixel limit/],
    [urlOf(Buffer.alloc(10_000_001)), /^400 .*over 10000000 bytes/],
    [urlOf(Buffer.from('missing'), 'avatar', null), /^404 The PDS does not have/],
    [urlOf(png, 'avatar').replace(a.did, b.did), /^404 No active account/],
    [urlOf(Buffer.from('any'), 'constructor'), /^400 The path must be/],
    [`${agent.serviceUrl}img/avatar/plain/${a.did}/x`, /^400 The path must be/],
  ]
  for (const [url, expected] of cases) expect(await look(url)).toMatch(expected)
})

test('only downloads count against the rate limit', async () => {
  const { urlOf } = await withBlobs({ API_RATE_LIMIT: '1/60' })
  const [first, second] = [urlOf(await picture('png')), urlOf(await picture('jpeg'))]
  expect(
    [await look(first), await look(first), await look(second)].map((result) => result.slice(0, 3)),
  ).toEqual(['ima', 'ima', '429'])
})

test("a video's playlist is at the video service", async () => {
  const { rig, call, post, a } = await community({ VIDEO_URL: 'https://video.test/watch' })
  const video = blobOf(Buffer.from('film'))
  const { uri } = post(a, 'film', { embed: { $type: 'app.bsky.embed.video', video } })
  await rig.settled()
  const { playlist } = (await call(undefined, 'feed.getPosts', { uris: uri })).body.posts[0].embed
  const { headers } = await fetch(playlist, { redirect: 'manual' })
  expect(headers.get('location')).toBe(
    `https://video.test/watch/${encodeURIComponent(a.did)}/${video.ref.$link}/playlist.m3u8`,
  )
})
