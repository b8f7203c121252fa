import { Resolver, UnknownDid } from '@skyweir/identity'
import { Http, Limiter } from '@skyweir/network'
import { expect, onTestFinished, test } from 'vitest'
import { isPublicAddress } from '../packages/network/src/public-only.ts'
import { startHost } from './support/host.ts'
import { createRig } from './support/rig.ts'

async function host(answer, allowPrivateHosts = true) {
  const { stream } = await createRig()
  const seen = await startHost(answer)
  const http = new Http(new Limiter({ redis: stream.redis, prefix: stream.key }), allowPrivateHosts)
  onTestFinished(() => http.close())
  const resolver = new Resolver(http, { PLC_URL: [seen.url], HANDLE_RESOLVER_URL: seen.url })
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
