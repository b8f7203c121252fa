import { once } from 'node:events'
import { createServer } from 'node:http'
import { expect, onTestFinished, test } from 'vitest'
import { Http } from './http.ts'
import { isPublicAddress } from './public-only.ts'
import { Resolver, resolveHandleDirectly, UnknownDid } from './resolver.ts'

async function host(answer, allowPrivateHosts = true) {
  const seen = { connections: 0, paths: [] }
  const server = createServer((request, response) => {
    seen.paths.push(request.url)
    answer(response, request)
  }).on('connection', () => seen.connections++)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  const url = `http://127.0.0.1:${port}`
  const resolver = new Resolver({ plcUrl: url, handleResolverUrl: url, allowPrivateHosts })
  onTestFinished(() => {
    resolver.close()
    server.close()
  })
  return { seen, resolver, port, webDid: `did:web:localhost%3A${port}` }
}

test('a did:web is fetched from its well-known path', async () => {
  const { resolver, webDid, seen } = await host((response) => response.end(JSON.stringify({ id: webDid })))
  expect(await resolver.resolveDid(webDid)).toEqual({ id: webDid })
  expect(seen.paths).toEqual(['/.well-known/did.json'])
})

test("a private host is refused before any connection, by name or by address; the operator's own is not", async () => {
  const { resolver, webDid, seen, port } = await host(
    (response) => response.end('{"id":"did:plc:abc"}'),
    false,
  )
  await expect(resolver.resolveDid(webDid)).rejects.toMatchObject({
    mayAppear: false,
    message: expect.stringContaining('ALLOW_PRIVATE_HOSTS'),
  })
  const http = new Http({ publicOnly: true })
  onTestFinished(() => http.close())
  await expect(http.get(new URL(`https://localhost:${port}`))).rejects.toThrow(
    'resolves to a private address',
  )
  await expect(http.get(new URL(`https://127.0.0.1:${port}`))).rejects.toThrow('is a private address')
  expect(seen.connections).toBe(0)
  expect(await resolver.resolveDid('did:plc:abc')).toEqual({ id: 'did:plc:abc' })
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
  await expect(resolver.resolveDid('did:plc:one')).rejects.toThrow('429')
  await expect(resolver.resolveDid('did:plc:two')).rejects.toThrow('asked for a pause')
  expect(seen.paths).toHaveLength(1)
})

const dnsFailure = (code) => () => Promise.reject(Object.assign(new Error(code), { code }))
const web = (status, text) => ({ get: async () => ({ status, text }) })

test.each([
  [
    'DNS wins over the web',
    async () => [['other=1'], ['did=did:plc:', 'dns']],
    web(200, 'did:plc:web'),
    'did:plc:dns',
  ],
  [
    'two DIDs in DNS are none',
    async () => [['did=did:plc:a'], ['did=did:plc:b']],
    web(200, 'did:plc:web'),
    null,
  ],
  ['the web serves when DNS has nothing', dnsFailure('ENODATA'), web(200, 'did:plc:web\n'), 'did:plc:web'],
  ['the web serves when DNS is down', dnsFailure('ETIMEOUT'), web(200, 'did:plc:web'), 'did:plc:web'],
  ['a page that is no DID is none', dnsFailure('ENOTFOUND'), web(200, '<html>'), null],
])('%s', async (_name, resolveTxt, http, did) => {
  expect(await resolveHandleDirectly('a.test', resolveTxt, http)).toBe(did)
})

test('a DNS outage is not taken for a handle that is gone', async () => {
  await expect(resolveHandleDirectly('a.test', dnsFailure('ETIMEOUT'), web(404, ''))).rejects.toThrow(
    'ETIMEOUT',
  )
})
