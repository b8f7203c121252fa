import { execFileSync, spawnSync } from 'node:child_process'
import { hash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { Random, ripples } from '@skyweir/sandbox'
import { updateFilter } from '@skyweir/scope'
import sharp from 'sharp'
import { expect, test } from 'vitest'
import { POST } from './support/community.ts'
import { exported } from './support/export.ts'
import { temporaryFolder } from './support/folder.ts'
import { startHost } from './support/host.ts'
import { labelsAlone, moderated, withImages } from './support/labels.ts'
import { skyweir } from './support/process.ts'
import { pathOf } from './support/rig.ts'
import { until } from './support/until.ts'

const PROFILE = 'app.bsky.actor.profile'
const random = new Random('pictures')
const [original, unrelated] = [ripples(random, 400), ripples(random, 400)]
const distance = (a, b) => (BigInt(`0x${a}`) ^ BigInt(`0x${b}`)).toString(2).replaceAll('0', '').length
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())

test('what is labelled is fetched whatever the filter, in the version labelled, and goes when its author deletes it', async () => {
  const { rig, network, agent, labeler, settled, post, put, remove, a, b } = await moderated()
  await updateFilter(rig.db, () => ({ mode: 'filter', collections: ['com.example.*'] }))
  rig.hydrator({ HYDRATE: 'off' })
  const done = () => settled().then(rig.fetched)
  put(a, PROFILE, 'self', { displayName: 'Author' })
  put(b, PROFILE, 'self', { description: 'As labelled' })
  const [spam, gone, draft] = [post(a, 'spam'), post(a, 'gone'), put(a, POST, 'edited', { text: 'draft' })]
  remove(a, gone)
  put(a, POST, 'edited', { text: 'edited' })
  await settled()
  for (const subject of [spam, gone, draft, b.did, 'https://example.com']) labeler.label(subject, 'spam')
  await done()
  put(b, PROFILE, 'self', { description: 'Reformed' })
  await done()
  const summary = async () =>
    (await exported(rig)).map(({ state, text, profile }) => [state, text, profile?.displayName])
  expect(await summary()).toEqual([
    ['captured', 'spam', 'Author'],
    ['missing', null, 'Author'],
    ['changed', 'edited', 'Author'],
    ['captured', 'As labelled', undefined],
    [null, null, undefined],
  ])
  expect((await agent.getProfile({ actor: b.did })).data.description).toBe('Reformed')
  expect((await agent.getPosts({ uris: [spam.uri] })).data.posts).toHaveLength(1)

  remove(a, spam)
  network.setStatus(b, 'deleted')
  await done()
  expect((await agent.getPosts({ uris: [spam.uri] })).data.posts).toEqual([])
  expect((await summary()).filter(([state]) => state === 'deleted')).toEqual([
    ['deleted', null, 'Author'],
    ['deleted', null, undefined],
  ])
  expect(await rig.query(`select from captured_record where value::text ~ 'spam|As labelled'`)).toEqual([])
})

test('a copy is made from the index with no hydrator, and stays after a deletion only for one who opted in', async () => {
  const { rig, labeler, settled, post, remove, a } = await moderated()
  const spam = post(a, 'spam')
  await rig.settled()
  labeler.label(spam, 'spam')
  await settled()
  expect(await rig.query(`select path, priority from fetch_request where kind = 'capture'`)).toEqual([
    { path: `${PROFILE}/self`, priority: 1 },
  ])
  remove(a, spam)
  await settled()
  expect(await exported(rig)).toMatchObject([{ state: 'deleted', record: null }])
  const keeping = rig.hydrator({ KEEP_DELETED_CAPTURES: 'true' })
  await rig.fetched()
  expect(await exported(rig)).toMatchObject([{ state: 'deleted', text: 'spam', record_cid: spam.cid }])

  await keeping.stop()
  await rig.query(`update captured_record set checked_at = now() - interval '25 hours'`)
  rig.hydrator()
  await until('the copy is dropped', async () => (await exported(rig))[0].record === null)
})

test('with no relay, a deletion is found by asking again, and takes the stored bytes with it', async () => {
  using folder = temporaryFolder()
  const { rig, network, agent, labeler, captured, post, remove, a } = await labelsAlone()
  rig.hydrator({ HYDRATE_BLOBS: 'true', BLOB_STORAGE_PATH: folder.path })
  const leaver = network.createAccount()
  const posts = [
    post(a, 'one', withImages(network.upload(original, 'image/png'))),
    post(leaver, 'two'),
    post(a, 'three'),
  ]
  for (const subject of posts) labeler.label(subject, 'spam')
  await captured()
  const [{ location }] = (await exported(rig))[0].blobs
  expect(location).toContain(folder.path)
  expect(readFileSync(location)).toEqual(original)
  const served = async () =>
    (await agent.getPosts({ uris: posts.map(({ uri }) => uri) })).data.posts.map(({ record }) => record.text)
  expect(await served()).toEqual(['one', 'two', 'three'])

  remove(a, posts[0])
  network.setStatus(leaver, 'deleted')
  await rig.query(`update captured_record set checked_at = now() - interval '25 hours'`)
  await until('both are gone', async () => (await served()).length === 1 && !existsSync(location))
  expect((await exported(rig)).map(({ state, blobs }) => [state, blobs])).toEqual([
    ['deleted', null],
    ['deleted', null],
    ['captured', null],
  ])
  await until('its row is gone', async () => (await rig.query('select from blob')).length === 0)
})

test('a recompressed image lands near its original and another far, bad ones stop nothing, and no byte reaches disk', async () => {
  using folder = temporaryFolder()
  const { rig, network, labeler, admin, captured, post, a } = await labelsAlone()
  const smaller = await sharp(original).resize(150, 140, { fit: 'fill' }).jpeg({ quality: 40 }).toBuffer()
  const pictures = {
    original,
    smaller,
    unrelated,
    cut: original.subarray(0, 2000),
    svg: Buffer.from('<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>'),
    wide: await sharp(original).resize(600, 600).webp().toBuffer(),
    heavy: Buffer.alloc(1_000_001, 1),
    swapped: Buffer.from('what the record names'),
    absent: Buffer.from('never uploaded'),
  }
  const blobs = Object.values(pictures).map((bytes) => network.upload(bytes, 'image/png'))
  network.blobs.set(blobs.at(-2).ref.$link, unrelated).delete(blobs.at(-1).ref.$link)
  const posts = blobs.map((blob) => post(a, 'look', withImages(blob)))
  for (const subject of posts) labeler.label(subject, 'graphic-media')
  const limits = { BLOB_MAX_MB: '1', BLOB_MAX_PIXELS: '200000' }
  await using hydrator = skyweir(
    ['hydrator'],
    { ...rig.env, ...limits, TMPDIR: folder.path, HYDRATE_DELAY_MS: '0' },
    folder.path,
  )
  await hydrator.url()
  await captured()

  const rows = await exported(rig)
  const found = Object.fromEntries(Object.keys(pictures).map((name, index) => [name, rows[index].blobs[0]]))
  expect(
    Object.values(found)
      .map(({ state }) => state)
      .join(' '),
  ).toBe('hashed hashed hashed corrupt corrupt oversize oversize mismatch missing')
  expect(found.smaller).toMatchObject({
    mime_type: 'image/jpeg',
    size: smaller.length,
    width: 150,
    height: 140,
    location: null,
  })
  for (const name of ['original', 'smaller', 'cut', 'wide'])
    expect(found[name].sha256).toBe(hash('sha256', pictures[name]))
  expect(distance(found.original.phash, found.smaller.phash)).toBeLessThanOrEqual(4)
  expect(distance(found.original.phash, found.unrelated.phash)).toBeGreaterThanOrEqual(20)
  expect(filesIn(folder.path)).toEqual([])
  const [{ dump }] = await rig.query(`select database_to_xml(false, false, '')::text as dump`)
  for (const encoding of ['base64', 'hex'])
    expect(dump).not.toContain(original.subarray(0, 45).toString(encoding))

  const similar = async (query, image?) =>
    (await admin(image ? 'POST' : 'GET', `blobs/similar?${query}`, image)).body
  const near = await similar(`cid=${found.original.cid}`)
  expect(near.blobs.map(({ records }) => records[0]).sort()).toEqual([posts[0].uri, posts[1].uri])
  expect((await similar('', await sharp(original).webp().toBuffer())).blobs).toHaveLength(2)
  expect((await similar(`phash=${found.original.phash}&distance=64`)).blobs.at(-1)).toMatchObject({
    cid: found.unrelated.cid,
    distance: distance(found.original.phash, found.unrelated.phash),
  })
  // Flipped bits are spread evenly over the quarters, which is the hardest case for the index.
  for (const flips of [3, 4, 11, 15, 16]) {
    const mask = Array.from({ length: flips }, (_, i) => 1n << BigInt((i % 4) * 16 + (i >> 2))).reduce(
      (a, b) => a | b,
    )
    const phash = (BigInt(`0x${found.unrelated.phash}`) ^ mask).toString(16).padStart(16, '0')
    const cids = async (within) =>
      (await similar(`phash=${phash}&distance=${within}`)).blobs.map(({ cid }) => cid)
    expect(await cids(flips)).toContain(found.unrelated.cid)
    expect(await cids(flips - 1)).not.toContain(found.unrelated.cid)
  }
  expect((await similar('phash=xyz')).message).toContain('16 hex digits')
  expect((await similar('', pictures.svg)).message).toContain('cannot be read')
})

test.skipIf(spawnSync('ffmpeg', ['-version']).error)(
  'with ffmpeg, a video lands near its copy and near its still',
  async () => {
    using folder = temporaryFolder()
    const film = (name, image, args) => {
      const file = join(folder.path, name)
      execFileSync('ffmpeg', [...`-v error -i pipe:0 -vf loop=24:1,${args}`.split(' '), file], {
        input: image,
      })
      return readFileSync(file)
    }
    // Losslessly, so that it is too long to be probed whole, and its index at the end has to be sought.
    const mp4 = film('a.mp4', original, 'noise=alls=9:allf=t -pix_fmt yuv420p -crf 0')
    const videos = [
      mp4,
      film('b.webm', original, 'scale=96:96 -c:v libvpx'),
      film('c.mp4', unrelated, 'scale=96:96'),
      mp4.subarray(0, 50_000),
    ]
    const { rig, network, labeler, captured, post, a } = await labelsAlone()
    rig.hydrator()
    labeler.label(post(a, 'still', withImages(network.upload(original, 'image/png'))), 'spam')
    for (const bytes of videos)
      labeler.label(
        post(a, 'film', {
          embed: { $type: 'app.bsky.embed.video', video: network.upload(bytes, 'video/mp4') },
        }),
        'spam',
      )
    await captured()
    const [still, whole, copy, other, cut] = (await exported(rig)).map(({ blobs }) => blobs[0])
    expect([copy.mime_type, cut.state]).toEqual(['video/webm', 'corrupt'])
    for (const { phash } of [still, copy]) expect(distance(whole.phash, phash)).toBeLessThanOrEqual(6)
    expect(distance(whole.phash, other.phash)).toBeGreaterThanOrEqual(20)
  },
)

test('bytes go to a bucket in signed requests, are tried again when it fails, and are deleted from it', async () => {
  const objects = new Map()
  const bucket = await startHost(async (response, request) => {
    const body = await buffer(request)
    const { authorization, 'x-amz-content-sha256': digest } = request.headers
    const isSigned = /^AWS4-HMAC-SHA256 Credential=key\/\d{8}\/eu-west-1\/s3\/aws4_request/.test(
      authorization,
    )
    if (bucket.paths.length === 1 || !isSigned || digest !== hash('sha256', body))
      return response.writeHead(403).end()
    if (request.method === 'PUT') objects.set(request.url, body)
    else objects.delete(request.url)
    response.end()
  })
  const { rig, network, labeler, settled, post, a } = await moderated()
  const s3 = {
    S3_BUCKET: 'evidence',
    S3_REGION: 'eu-west-1',
    S3_ENDPOINT: bucket.url,
    AWS_ACCESS_KEY_ID: 'key',
  }
  const storing = { HYDRATE_BLOBS: 'true', BLOB_STORAGE_TYPE: 's3', ...s3 }
  expect(() => rig.hydrator(storing)).toThrow('AWS_SECRET_ACCESS_KEY is not set')
  rig.hydrator({ ...storing, AWS_SECRET_ACCESS_KEY: 'secret' })
  const blob = network.upload(original, 'image/png')
  const spam = post(a, 'spam', withImages(blob))
  labeler.label(spam, 'spam')
  await settled().then(rig.fetched)
  const key = `evidence/${a.did.replaceAll(':', '_')}/${blob.ref.$link}`
  expect([...objects]).toEqual([[`/${key}`, original]])
  expect((await exported(rig))[0].blobs).toMatchObject([{ state: 'hashed', location: `s3://${key}` }])
  network.commit(a, { path: pathOf(spam), record: null })
  await until('it is deleted', () => objects.size === 0)
})
