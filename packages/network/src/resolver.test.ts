import { expect, test } from 'vitest'
import { resolveHandleDirectly } from './resolver.ts'

const dnsFailure = (code) => () => Promise.reject(Object.assign(new Error(code), { code }))
const web = (status, text) => async () => ({ status, text })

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
