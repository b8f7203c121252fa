import { Http, Limiter, NotYet, Resolver, UnknownDid } from '@skyweir/network'
import { expect, onTestFinished, test, vi } from 'vitest'
import { isPublicAddress } from '../packages/network/src/public-only.ts'
import { startHost } from './support/host.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

async function host(answer, allowPrivateHosts = true) {
  const { stream } = await createRig()
  const seen = await startHost(answer)
  const http = new Http(new Limiter({ redis: stream.redis, prefix: stream.key }), allowPrivateHosts)
  onTestFinished(() => http.close())
  const resolver = new Resolver(http, { plcUrl: seen.url, handleResolverUrl: seen.url })
  return { seen, resolver, http, port: seen.port, webDid: `did:web:localhost%3A${seen.port}` }
}

test('a did:web is fetched from its well-known path', async () => {
  const { resolver, webDid, seen } = await host((response) => response.end(JSON.stringify({ id: webDid })))
  expect(await resolver.resolveDid(webDid)).toEqual({ id: webDid })
  expect(seen.paths).toEqual(['/.well-known/did.json'])
})

test("a private host is refused before any connection, by name or by address; the operator's own is not", async () => {
  const { resolver, http, webDid, seen, port } = await host(
    (response) => response.end('{"id":"did:plc:abc"}'),
    false,
  )
  await expect(resolver.resolveDid(webDid)).rejects.toMatchObject({
    mayAppear: false,
    message: expect.stringContaining('ALLOW_PRIVATE_HOSTS'),
  })
  const get = (url) => http.request(new URL(url), { maxBytes: 100, timeoutMs: 5000, patienceMs: 5000 })
  await expect(get(`https://localhost:${port}`)).rejects.toThrow('resolves to a private address')
  await expect(get(`https://127.0.0.1:${port}`)).rejects.toThrow('is a private address')
  expect(seen.connections).toBe(0)
  expect(await resolver.resolveDid('did:plc:abc')).toEqual({ id: 'did:plc:abc' })
})

test("a redirect from the operator's own host to a private one is refused", async () => {
  const target = await startHost((response) => response.end())
  const { http, seen } = await host(
    (response) => response.writeHead(302, { location: `https://localhost:${target.port}` }).end(),
    false,
  )
  const request = { trusted: true, followRedirects: true, maxBytes: 100, timeoutMs: 5000, patienceMs: 5000 }
  await expect(http.request(new URL(seen.url), request)).rejects.toThrow('resolves to a private address')
  expect([seen.paths.length, target.connections]).toEqual([1, 0])
})

test('addresses are classed by their range', () => {
  const notPublic = [
    '10.1.2.3',
    '172.16.0.1',
    '192.168.0.1',
    '169.254.0.1',
    '100.64.0.1',
    '0.0.0.0',
    '::1',
    'fd00::1',
    'fe80::1',
    '::ffff:127.0.0.1',
  ]
  expect(notPublic.filter(isPublicAddress)).toEqual([])
  expect(['1.2.3.4', '2600::1'].every(isPublicAddress)).toBe(true)
})

test.each(['did:key:zabc', 'did:web:localhost:path', 'did:plc:..', 'did:web:-'])(
  '%s is refused unasked',
  async (did) => {
    const { resolver, seen } = await host((response) => response.end())
    await expect(resolver.resolveDid(did)).rejects.toMatchObject({ mayAppear: false })
    expect(seen.paths).toEqual([])
  },
)

test.each([
  ['a 404', true, (response) => response.writeHead(404).end()],
  ["another DID's document", true, (response) => response.end('{"id":"did:plc:other"}')],
  ['a 500', false, (response) => response.writeHead(500).end()],
  ['HTML', false, (response) => response.end('<html>')],
  ['a redirect', false, (response) => response.writeHead(302, { location: '/did:plc:abc' }).end()],
  [
    'a body of 100 KB',
    false,
    (response) => response.end(JSON.stringify({ id: 'did:plc:abc', pad: 'x'.repeat(100_000) })),
  ],
])('%s from the directory: unknown DID is %s', async (_name, isUnknown, answer) => {
  const { resolver, seen } = await host(answer)
  const error = await resolver.resolveDid('did:plc:abc').catch((error) => error)
  expect([error instanceof Error, error instanceof UnknownDid, seen.paths.length]).toEqual([
    true,
    isUnknown,
    1,
  ])
})

test('after a 429 the host is left alone', async () => {
  const { resolver, seen } = await host((response) => response.writeHead(429, { 'retry-after': '60' }).end())
  await expect(resolver.resolveDid('did:plc:one')).rejects.toThrow('cannot be asked for 60 s')
  await expect(resolver.resolveDid('did:plc:two')).rejects.toThrow('cannot be asked')
  expect(seen.paths).toHaveLength(1)
})

test('while the directory is well a slot is handed on without Redis, and after a 429 it is not', async () => {
  const { stream } = await createRig()
  const held = []
  const { url, port, paths } = await startHost((response) => held.push(response))
  const services = [`127.0.0.1:${port}`]
  const hosts = { '*': { concurrency: 2 } }
  const http = new Http(new Limiter({ redis: stream.redis, prefix: stream.key, services, hosts }), true)
  onTestFinished(() => http.close())
  onTestFinished(() => void vi.useRealTimers())
  // So that no slot grows too old, however slow the machine.
  vi.useFakeTimers({ toFake: ['performance'] })
  const get = () => http.request(new URL(url), { maxBytes: 100, timeoutMs: 60_000, patienceMs: 60_000 })
  const tickets = () => stream.redis.zrange(`${stream.key}:{${services[0]}}:flying`, 0, -1)
  const answer = async (open, ...head) => {
    await until(`${open} are open`, () => held.length === open)
    held
      .shift()
      .writeHead(...head)
      .end()
  }
  await Promise.all([get(), answer(1, 200)])

  const results = Promise.allSettled(Array.from({ length: 8 }, get))
  await until('two are open', () => held.length === 2)
  const before = await tickets()
  for (let i = 0; i < 4; i++) await answer(2, 200)
  await until('two more are open', () => held.length === 2)
  expect(await tickets()).toEqual(before)

  await answer(2, 429, { 'retry-after': '600' })
  await until('its slot is free', async () => (await tickets()).length === 1)
  await answer(1, 200)
  expect((await results).map(({ reason }) => reason instanceof NotYet).filter(Boolean)).toHaveLength(3)
  expect(paths).toHaveLength(7)
  await until('no slot is kept', async () => (await tickets()).length === 0)
})
