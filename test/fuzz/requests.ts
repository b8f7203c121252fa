// What a client or a host sends as text.
import assert from 'node:assert/strict'
import { formatCursor, parseCursor } from '@skyweir/bsky'
import { createVerifier, isMap, readDidDocument, readServiceToken } from '@skyweir/protocol'
import { Network } from '@skyweir/sandbox'
import { parseRequest, parseUpdate } from '../../apps/api/src/subscribe/options.ts'
import { badCursor } from '../../packages/bsky/src/xrpc/params.ts'
import { readSignals } from '../../packages/network/src/limiter/headers.ts'
import { Pager } from '../../packages/query/src/pager.ts'
import { mutateText, mutateValue } from './mutate.ts'

const HOUR_MS = 3_600_000
const date = 'Thu, 01 Jan 2026 00:00:00 GMT'
const HEADERS = [
  {
    date,
    'ratelimit-limit': '3000',
    'ratelimit-remaining': '2999',
    'ratelimit-reset': '1767225900',
    'ratelimit-policy': '3000;w=300',
  },
  { 'x-ratelimit-limit': '100, 100;w=60', 'x-ratelimit-remaining': '-1', 'x-ratelimit-reset-after': '1.5' },
  {
    ratelimit: '"burst";r=5;t=3, "day";r=900;t=8000',
    'ratelimit-policy': '"burst";q=10;w=5, "day";q=1000;w=86400',
  },
  { date, ratelimit: 'limit=9, remaining=5, reset=3', 'retry-after': 'Thu, 01 Jan 2026 00:01:00 GMT' },
  { 'retry-after': '120', 'x-rate-limit-remaining': '0', 'x-rate-limit-reset': '1767225900000' },
]
const encoded = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')

/** Nothing is refused here. Whatever a host claims, the limiter must get numbers that it can work with. */
export function headers() {
  return (random) => {
    const given = { ...(random.chance(0.3) && random.pick(HEADERS)), ...random.pick(HEADERS) }
    for (const name of Object.keys(given))
      if (random.chance(0.4)) given[name] = mutateText(random, given[name])
    const { budget, retryAfterMs = 0 } = readSignals(given, Date.parse(date))
    const { limit, remaining, resetInMs } = budget ?? { limit: 0, remaining: 0, resetInMs: 0 }
    const isWithin = (value, most) => Number.isSafeInteger(value) && value >= 0 && value <= most
    assert(
      isWithin(limit, 1e15) &&
        isWithin(remaining, limit) &&
        isWithin(resetInMs, HOUR_MS) &&
        isWithin(retryAfterMs, HOUR_MS),
      JSON.stringify({ given, budget, retryAfterMs }),
    )
  }
}

export function cursors() {
  const appViewCursors = [
    '1767225600000_8589934592_3mbd3542k2222',
    '1767225600000__bafyreiclp443lavogvhj3d2ob2cxbfuscni2k5jk7bebjzg7khl3esabwq',
    '90210::bafycid',
    '2026-01-01T00:00:00.000Z',
    '3mbd3542k2222',
    '25',
  ]
  const places = { text: 'otter', integer: 7, boolean: true }
  const update = {
    type: 'options_update',
    payload: { wantedCollections: ['app.bsky.*'], wantedDids: ['did:web:a.test'], maxMessageSizeBytes: 9 },
  }
  const parsers = [
    (random) => {
      const key = parseCursor(mutateText(random, random.pick(appViewCursors)))
      if (!key) throw badCursor()
      assert.equal(formatCursor(parseCursor(formatCursor(key))), formatCursor(key))
    },
    (random) => {
      const kind = random.pick(Object.keys(places))
      const order = { name: 'a', kind, descending: true }
      const [{ cursor: good }] = new Pager(order, { limit: 1 }).toPage([
        { place: [places[kind], 1767225600000, 1, 'a', 5] },
      ]).edges
      const cursor = random.chance(0.3)
        ? mutateText(random, good)
        : encoded(mutateValue(random, JSON.parse(Buffer.from(good, 'base64url'))))
      new Pager(order, { limit: 1, cursor, backward: random.chance(0.5) }).narrow({
        rows: 'rows',
        bySecond: true,
      })
    },
    (random) =>
      assert(!Number.isNaN(parseRequest({ cursor: mutateText(random, '1767225600000000') }).cursor)),
    (random) => parseUpdate(JSON.stringify(mutateValue(random, update))),
  ]
  return (random) => random.pick(parsers)(random)
}

export function tokens(seed) {
  const { did, repo } = new Network({ seed }).createAccount()
  const parts = [
    { typ: 'JWT', alg: 'ES256K' },
    { iss: did, aud: 'did:web:a.test', lxm: 'app.bsky.feed.getTimeline', exp: 60, iat: 0 },
  ]
  const original = parts.map(encoded).join('.')
  const signature = Buffer.from(repo.key.sign(Buffer.from(original))).toString('base64url')
  assert(readServiceToken(`${original}.${signature}`, 0).isSignedBy(repo.key.multikey))
  return (random) => {
    const at = random.below(2)
    const signed = random.chance(0.3)
      ? mutateText(random, original)
      : parts.with(at, mutateValue(random, parts[at])).map(encoded).join('.')
    assert.equal(
      readServiceToken(`${signed}.${signature}`, 0).isSignedBy(repo.key.multikey),
      signed === original,
    )
  }
}

/** A part that cannot be read counts as missing, and a key that is returned can be used. */
export function documents(seed) {
  const network = new Network({ seed })
  const samples = ['k256', 'p256'].map((curve) =>
    network.didDocument(network.createAccount(curve), 'https://pds.test'),
  )
  return (random) => {
    const sample = random.pick(samples)
    const document = mutateValue(random, sample)
    assert(isMap(document))
    const { signingKey, pds, handle } = readDidDocument({ ...document, id: sample.id })
    if (signingKey !== null) createVerifier(signingKey)
    assert((pds === null || URL.canParse(pds)) && !`${pds}${handle}`.includes('\0'))
  }
}
