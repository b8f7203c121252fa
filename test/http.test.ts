import { randomBytes } from 'node:crypto'
import { gzipSync } from 'node:zlib'
import { downloadRepo } from '@skyweir/fetch'
import { TooLarge } from '@skyweir/network'
import { expect, test, vi } from 'vitest'
import { startHost } from './support/host.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

const LIMIT = 1_000_000
const GZIP = { 'content-encoding': 'gzip' }

async function client() {
  const ingest = (await createRig({ MAX_REPO_MB: '1' })).ingest()
  const limits = { maxBytes: LIMIT, timeoutMs: 10_000, patienceMs: 10_000, followRedirects: true }
  const get = (url, more = {}) => ingest.http.request(new URL(url), { ...limits, ...more })
  async function download(url) {
    await using file = await downloadRepo(ingest, url, 'did:web:example.test', { patienceMs: 10_000 })
    const { size } = await file.stat()
    return (await file.read(Buffer.alloc(size), 0, size, 0)).buffer
  }
  return { get, download, inMemory: async (url) => (await get(url)).body, limiter: ingest.http.limiter }
}

const sending = (body) => startHost((response) => response.writeHead(200, GZIP).end(body))

test.each(['inMemory', 'download'])(
  '%s: gzip is asked for, and limited by its inflated size',
  async (way) => {
    const fetch = (await client())[way]
    const body = Buffer.from(randomBytes(LIMIT / 2).toString('hex'))
    const encodings = []
    const host = await startHost((response, request) => {
      encodings.push(request.headers['accept-encoding'])
      response.writeHead(200, GZIP).end(gzipSync(body))
    })
    expect((await fetch(host.url)).equals(body)).toBe(true)
    expect(encodings).toEqual(['gzip'])

    for (const size of [LIMIT + 1, 20 * LIMIT]) {
      const small = gzipSync(Buffer.alloc(size))
      expect(small.length).toBeLessThan(LIMIT / 10)
      await expect(fetch((await sending(small)).url)).rejects.toThrow(TooLarge)
    }
  },
)

test.each(['inMemory', 'download'])('%s: a gzip that is cut short is an error', async (way) => {
  const fetch = (await client())[way]
  const whole = gzipSync(randomBytes(100_000))
  for (const end of [50_000, -4])
    await expect(fetch((await sending(whole.subarray(0, end))).url)).rejects.toThrow(/unexpected end/)
  const dropping = await startHost((response) =>
    response.writeHead(200, GZIP).write(whole.subarray(0, 50_000), () => response.destroy()),
  )
  await expect(fetch(dropping.url)).rejects.toThrow(/closed/)
})

test('inflating stops once the limit is passed, even when the whole reply has arrived', async () => {
  const { get } = await client()
  // Gzip members may be joined, and encodings stacked: this is 20 GB in a few kilobytes.
  const member = gzipSync(Buffer.alloc(10 * LIMIT))
  const bomb = gzipSync(Buffer.concat(Array(2000).fill(member)))
  const host = await startHost((response) =>
    response.writeHead(200, { 'content-encoding': 'gzip, gzip' }).end(bomb),
  )
  await expect(get(host.url)).rejects.toThrow(TooLarge)
  let since = { usage: process.cpuUsage(), at: performance.now() }
  const isIdle = () => {
    const { user, system } = process.cpuUsage(since.usage)
    const ms = performance.now() - since.at
    since = { usage: process.cpuUsage(), at: performance.now() }
    return ms > 50 && (user + system) / 1000 < ms / 10
  }
  await until('the process is idle', isIdle, 5000, 100)
})

test('a long error page in place of a download is an error of its status, and not of its size', async () => {
  const { get } = await client()
  const host = await startHost((response) => response.writeHead(404).end('x'.repeat(2 * LIMIT)))
  const saveTo = vi.fn()
  const { status, body } = await get(host.url, { saveTo })
  expect(status).toBe(404)
  expect(body.length).toBeLessThanOrEqual(64_000)
  expect(saveTo).not.toHaveBeenCalled()
})

test('five redirects are followed and no more, each through the limiter', async () => {
  const { get, limiter } = await client()
  const take = vi.spyOn(limiter, 'take')
  const host = await startHost((response, request) => {
    const left = Number(request.url.slice(1))
    if (left > 0) response.writeHead(302, { location: `/${left - 1}`, ...GZIP }).end(gzipSync('moved'))
    else response.writeHead(200, GZIP).end(gzipSync('here'))
  })
  expect((await get(`${host.url}/5`)).body.toString()).toBe('here')
  expect(host.paths).toEqual(['/5', '/4', '/3', '/2', '/1', '/0'])
  await expect(get(`${host.url}/6`)).rejects.toThrow(/redirects more than 5 times/)
  expect((await get(`${host.url}/1`, { followRedirects: false })).status).toBe(302)
  expect(host.paths).toHaveLength(13)
  expect(take.mock.calls.map(([url]) => url.pathname)).toEqual(host.paths)
})

test('credentials follow a redirect within their origin, and not to another', async () => {
  const { get } = await client()
  const seen = []
  const redirecting = (next) =>
    startHost((response, { url, headers }) => {
      seen.push([headers.authorization, headers.cookie])
      const location = next(url)
      response.writeHead(location ? 307 : 200, location ? { location } : {}).end()
    })
  const other = await redirecting(() => undefined)
  const first = await redirecting((url) => (url === '/' ? '/next' : other.url))
  await get(first.url, { headers: { Authorization: 'Bearer secret', cookie: 'a=b' } })
  await get(first.url.replace('//', '//user:pass@'))
  const [given, inUrl] = [
    ['Bearer secret', 'a=b'],
    [`Basic ${btoa('user:pass')}`, undefined],
  ]
  const none = [undefined, undefined]
  expect(seen).toEqual([given, given, none, inUrl, inUrl, none])
})

test('connections are reused, after gzip, errors and redirects alike', async () => {
  const { get } = await client()
  const host = await startHost((response, { url }) =>
    response.writeHead(Number(url.slice(1)), { location: '/200', ...GZIP }).end(gzipSync('body')),
  )
  for (let round = 0; round < 5; round++)
    for (const status of [200, 404, 302]) await get(`${host.url}/${status}`)
  expect(host.paths).toHaveLength(20)
  // A request that follows at once may find the last one's connection not yet back in the pool.
  expect(host.connections).toBeLessThanOrEqual(2)
})
