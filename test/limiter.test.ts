import { randomUUID } from 'node:crypto'
import { fixedWindow } from '@skyweir/sandbox'
import { Registry } from 'prom-client'
import { createLimitedFetch, NotYet } from 'skyweir'
import { expect, inject, onTestFinished, test } from 'vitest'
import { startHost } from './support/host.ts'
import { until } from './support/until.ts'

/** Makes clients that share their budgets as processes would: through Redis alone. */
function fleet(shared = {}) {
  const prefix = randomUUID()
  return (options = {}) => {
    const fetch = createLimitedFetch({
      redisUrl: inject('servers').redisUrl,
      prefix,
      allowPrivateHosts: true,
      ...shared,
      ...options,
    })
    onTestFinished(fetch.close)
    return fetch
  }
}

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)))
const metered = (limits) =>
  startHost((response) => {
    const { status, headers } = limits.take()
    // Replies overtake each other.
    setTimeout(() => response.writeHead(status, headers).end(), Math.random() * 30)
  })

async function holding() {
  const held = []
  const host = await startHost((response) => held.push(response))
  return {
    host,
    held,
    release: (status = 200, headers = {}) =>
      held.splice(0).map((response) => response.writeHead(status, headers).end()),
  }
}

test.each([0, 600_000, -600_000])(
  'three clients stay within a fixed window, at a host whose clock is %i ms off',
  async (skewMs) => {
    const limits = fixedWindow(20, 1, skewMs)
    const host = await metered(limits)
    const client = fleet()
    const clients = [client(), client(), client()]
    const responses = await times(60, (i) => clients[i % 3](host.url))
    expect(responses.filter(({ ok }) => ok)).toHaveLength(60)
    expect(limits.rejected()).toBe(0)
  },
)

test.each([
  ['before', 0],
  ['after', 800],
])(
  'a short window that is spent is waited out, if that is heard %s the last one was due to end',
  async (_when, lastMs) => {
    const limits = fixedWindow(3, 1)
    // The first reply is slow, so the client takes the first window to last well into the second.
    const delays = [500, 0, 0, lastMs]
    const host = await startHost((response) => {
      const { status, headers } = limits.take()
      setTimeout(() => response.writeHead(status, headers).end(), delays.shift())
    })
    const fetch = fleet()()
    await fetch(host.url)
    await until('the first window has ended', () => Date.now() >= limits.windows[0].end)
    await fetch(host.url)
    await times(3, () => fetch(host.url))
    expect(limits.rejected()).toBe(0)
  },
)

test('the whole budget is used, less the reserve and what others at the address have taken', async () => {
  const limits = fixedWindow(50, 600)
  const host = await metered(limits)
  const metrics = new Registry()
  const fetch = fleet()({ hosts: { '*': { reserve: 0.2 } }, patienceMs: 60_000, metrics })
  await times(10, () => fetch(host.url))
  for (let i = 0; i < 15; i++) limits.take()
  const results = await times(40, () => fetch(host.url).catch((error) => error))
  expect(results.filter((result) => result instanceof NotYet)).toHaveLength(25)
  expect(limits.windows).toMatchObject([{ count: 40 }])
  const text = await metrics.metrics()
  expect(text).toContain(`skyweir_limiter_limit{host="127.0.0.1:${host.port}",bucket="main"} 50`)
  expect(text).toMatch(/waits_total{.*cause="budget"} \d/)
})

test('getRepo has a budget of its own', async () => {
  const [main, repos] = [fixedWindow(1, 600), fixedWindow(2, 600)]
  const host = await startHost((response, { url }) => {
    const { status, headers } = (url.includes('getRepo?') ? repos : main).take()
    response.writeHead(status, headers).end()
  })
  const fetch = fleet()({ patienceMs: 5000 })
  const outcomes = []
  for (const method of ['getRecord', 'getRepo', 'getRecord', 'getRepo', 'getRepo']) {
    outcomes.push(
      await fetch(`${host.url}/xrpc/com.atproto.sync.${method}?did=x`).then(
        ({ status }) => status,
        (error) => error.constructor.name,
      ),
    )
  }
  expect(outcomes).toEqual([200, 200, 'NotYet', 200, 'NotYet'])
})

test('a new host gets one request; then it is bounded by concurrency alone, which a 429 halves', async () => {
  const { host, held, release } = await holding()
  const client = fleet({ hosts: { [`127.0.0.1:${host.port}`]: { concurrency: 4 } } })
  const [patient, impatient] = [client(), client({ patienceMs: 0 })]
  const fills = async (count) => {
    await until(`${count} are open`, () => held.length >= count)
    await expect(impatient(host.url)).rejects.toThrow(NotYet)
    expect(held).toHaveLength(count)
  }
  const requests = times(8, () => patient(host.url))
  await fills(1)
  release()
  await fills(4)
  release(429, { 'retry-after': '1' })
  await fills(1)
  release()
  await fills(2)
  await until('the rest are answered', () => release() && host.paths.length === 12)
  await requests
})

test.each([
  ['an HTML 429 with no headers, after thousands remaining', 429, {}],
  ['a 420', 420, {}],
  [
    'a 503 with Retry-After as a date',
    503,
    { 'retry-after': new Date(Date.now() + 3_000_000).toUTCString() },
  ],
])('%s cools the whole host', async (_name, status, headers) => {
  const limits = fixedWindow(3000, 300)
  const host = await startHost((response) => {
    if (host.paths.length === 1) return response.writeHead(200, limits.take().headers).end()
    response.writeHead(status, { 'content-type': 'text/html', ...headers }).end('<h1>Slow down</h1>')
  })
  const fetch = fleet()({ patienceMs: 0 })
  await fetch(host.url)
  for (const path of ['/one', '/two', '/xrpc/com.atproto.sync.getRepo'])
    await expect(fetch(host.url + path)).rejects.toThrow(NotYet)
  expect(host.paths).toEqual(['/', '/one'])
})

test('a 403 is a throttle only with no budget left, and waiting it out uses no attempt', async () => {
  const statuses = [
    [403, '1'],
    [403, '0'],
    [429, '0'],
    [200, '5'],
  ]
  const host = await startHost((response) => {
    const [status, remaining] = statuses.shift()
    response.writeHead(status, { 'x-ratelimit-remaining': remaining, 'x-ratelimit-reset': '0' }).end()
  })
  const fetch = fleet()({ attempts: 1 })
  expect([(await fetch(host.url)).status, (await fetch(host.url)).status]).toEqual([403, 200])
})

test.each([
  [{ quota: '3/600' }, 3],
  [{ intervalMs: 600_000 }, 1],
])("an operator's %j allows %i", async (limit, allowed) => {
  const host = await startHost((response) => response.end())
  const fetch = fleet()({ hosts: { '*': limit }, patienceMs: 5000 })
  const results = await times(5, () => fetch(host.url).catch((error) => error))
  expect([host.paths.length, results.filter((result) => result instanceof NotYet).length]).toEqual([
    allowed,
    5 - allowed,
  ])
})

test('failures are retried, then trip the breaker, which lets one through to find the host well again', async () => {
  let status = 500
  const [host, other] = [
    await startHost((response) => response.writeHead(status).end()),
    await startHost((response) => response.end()),
  ]
  const client = fleet()
  const fetch = client({ patienceMs: 0 })
  expect((await fetch(host.url)).status).toBe(500)
  expect((await fetch(host.url, { method: 'POST', body: 'once' })).status).toBe(500)
  expect(host.paths).toHaveLength(4)
  await expect(fetch(host.url)).rejects.toThrow('broken')
  expect(host.paths).toHaveLength(5)
  expect((await fetch(other.url)).status).toBe(200)
  status = 200
  expect((await client()(host.url)).status).toBe(200)
})

test('it is a fetch: methods, bodies, headers, redirects, limits and aborts', async () => {
  const echo = await startHost(async (response, request) => {
    if (request.url === '/large') return response.end('x'.repeat(2000))
    if (request.url === '/cut')
      return response.writeHead(200, { 'content-length': 10 }).write('half', () => response.destroy())
    if (request.url !== '/silent')
      response
        .setHeader('x-seen', `${request.method} ${request.headers.authorization}`)
        .end(Buffer.concat(await request.toArray()))
  })
  const moved = await startHost((response) => response.writeHead(307, { location: echo.url }).end())
  const fetch = fleet()({ maxBytes: 1000, attempts: 1 })
  const init = { method: 'PUT', body: 'hello', headers: { authorization: 'secret' } }
  const seen = async (response) => `${response.headers.get('x-seen')} ${await response.text()}`
  expect(await seen(await fetch(new Request(echo.url, init)))).toBe('PUT secret hello')
  expect(await seen(await fetch(moved.url, init))).toBe('PUT undefined hello')
  expect((await fetch(moved.url, { redirect: 'manual' })).status).toBe(307)
  await expect(fetch(`${echo.url}/large`)).rejects.toThrow('over 1000 bytes')
  await expect(fetch(`${echo.url}/cut`)).rejects.toThrow()
  await expect(fetch(`${echo.url}/silent`, { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({
    name: 'TimeoutError',
  })
  await expect(fleet()({ timeoutMs: 50, attempts: 1 })(`${echo.url}/silent`)).rejects.toThrow(
    'did not answer in 50 ms',
  )
  await expect(fleet()({ allowPrivateHosts: false })(echo.url)).rejects.toThrow('private address')
})
