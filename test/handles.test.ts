// Handles and host names without HANDLE_RESOLVER_URL, against a DNS server on loopback.
import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { Worker } from 'node:worker_threads'
import { NotYet } from '@skyweir/network'
import { expect, onTestFinished, test } from 'vitest'
import { resolveDirectly } from '../packages/identity/src/direct-handles.ts'
import { serveDns } from './support/dns.ts'
import { startHost } from './support/host.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

const LOOPBACK = { addresses: ['127.0.0.1'] }
const never = () => new Promise(() => {})

/** Every handle's well-known file is on one server, over plain HTTP. */
async function direct(lookUp, answer) {
  const rig = await createRig()
  const { http } = rig.ingest({ DNS_SERVERS: await serveDns(lookUp) })
  const host = await startHost(answer)
  return {
    http,
    host,
    resolve: (handle) => resolveDirectly(http, handle, 'handle', `http://${handle}:${host.port}`),
  }
}

test.each([
  ['DNS wins over the web', { text: 'did=did:plc:dns' }, [200, 'did:plc:web'], 'did:plc:dns'],
  ['the web serves when DNS has no DID', { text: 'other=1' }, [200, 'did:plc:web\n'], 'did:plc:web'],
  ['a page that is no DID is none', undefined, [200, '<html>'], null],
  ['a large page is none', undefined, [200, 'x'.repeat(100_000)], null],
  ['a 404 is none', undefined, [404, 'did:plc:web'], null],
  ['a 403 is an outage', undefined, [403], 'Error: answered 403'],
  ['a 503 is an outage', undefined, [503], 'Error: answered 503'],
])('%s', async (_name, txt, [status, body], expected) => {
  const { resolve } = await direct(
    (name) => (name.startsWith('_atproto.') ? txt : LOOPBACK),
    (response) => response.writeHead(status).end(body),
  )
  expect(await resolve('a.provider.test').catch((error) => String(error).replace(/http\S+ /, ''))).toBe(
    expected,
  )
})

test('two DIDs in DNS are none, and a failure of DNS is not taken for a handle that is gone', async () => {
  const { http, resolve, host } = await direct(
    (name) => (name.startsWith('served') ? LOOPBACK : undefined),
    (response) => response.end('did:plc:web'),
  )
  expect([await resolve('gone.test'), host.paths]).toEqual([null, []])
  http.names.texts = async () => ['did=did:plc:a', 'did=did:plc:b']
  expect(await resolve('served.test')).toBe(null)
  http.names.texts = () => Promise.reject(new Error('ETIMEOUT'))
  expect(await resolve('served.test')).toBe('did:plc:web')
  await expect(resolve('gone.test')).rejects.toThrow('ETIMEOUT')
})

test("handles under one provider share its budget, and not another's", async () => {
  const { resolve, host } = await direct(
    () => LOOPBACK,
    (response, { headers }) =>
      headers.host.includes('.busy.')
        ? response.writeHead(429, { 'retry-after': '600' }).end()
        : response.end('did:plc:web'),
  )
  const errors = await Promise.all(
    Array.from({ length: 50 }, (_, n) => resolve(`user${n}.busy.test`).catch((error) => error)),
  )
  expect([errors.filter((error) => error instanceof NotYet).length, host.paths.length]).toEqual([50, 1])
  expect(await resolve('user.calm.test')).toBe('did:plc:web')
})

test('names that hang hold up neither other handles nor the directory, and many are looked up at once', async () => {
  const rig = await createRig()
  const { network } = rig
  const accounts = Array.from({ length: 150 }, () => network.createAccount())
  for (const [n, account] of accounts.slice(0, 20).entries()) account.handle = `hangs.domain${n}.test`
  // No handle is answered until a hundred are being asked for.
  const many = Promise.withResolvers()
  const asked = new Set()
  const DNS_SERVERS = await serveDns(async (name) => {
    if (name.includes('hangs')) return never()
    if (asked.add(name).size === 100) many.resolve()
    await many.promise
    return { text: `did=${network.handles.get(name.replace('_atproto.', ''))}` }
  })
  rig.reader()
  // By name, so that a connection to it needs the system's own lookup.
  rig.worker({ HANDLE_RESOLVER_URL: '', DNS_SERVERS, PLC_URL: `http://localhost:${rig.sandbox.port}` })
  for (const account of accounts) network.commit(account)
  const verified = async () => (await rig.query('select from identity where handle is not null')).length
  await until('the others are verified', async () => (await verified()) === 130)
  network.commit(network.createAccount())
  await until('so is a newcomer', async () => (await verified()) === 131)
  expect(
    await rig.query(`select from identity where claimed_handle like 'hangs%' and due_at is not null`),
  ).toHaveLength(20)
  expect(await rig.parked()).toEqual([])
})

test("a host that takes longer than Node's 250 ms to connect to is not given up for its next address", async () => {
  // While this thread sleeps it accepts nothing, and once its queue is full a connection waits a second to try again.
  const asleep = new Int32Array(new SharedArrayBuffer(4))
  const far = new Worker(
    `const { parentPort, workerData } = require('node:worker_threads')
    const server = require('node:http').createServer((_, response) => response.end('far'))
    server.listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
      parentPort.postMessage(server.address().port)
      Atomics.wait(workerData, 0, 0)
    })`,
    { eval: true, workerData: asleep },
  )
  onTestFinished(() => far.terminate())
  const [port] = await once(far, 'message')
  const fillers = [1, 2].map(() => connect(port, '127.0.0.1').on('error', () => {}))
  onTestFinished(() => fillers.map((socket) => socket.destroy()))
  await Promise.all(fillers.map((socket) => once(socket, 'connect')))

  const { http } = await direct(() => ({ addresses: ['127.0.0.1', '127.0.0.2'] }), never)
  const reply = http.request(new URL(`http://far.test:${port}`), {
    maxBytes: 100,
    timeoutMs: 10_000,
    patienceMs: 5000,
  })
  // This is the distance, and no wait for anything.
  const waking = sleep(600).then(() => Atomics.notify(asleep, 0))
  expect(String((await reply.finally(() => waking)).body)).toBe('far')
})
