import { expect, onTestFinished, test } from 'vitest'
import { z } from 'zod'
import { adminOf } from './support/admin.ts'
import { createRig } from './support/rig.ts'

const wrong = Array(20_000).fill(null)
const wrongByName = Object.fromEntries(wrong.map((value, index) => [`k${index}`, value]))
const lexicon = (defs) => ({ lexicon: 1, id: 'com.example.thing', defs })

test('a large body of wrong items is refused for the first, and the rest are not described', async () => {
  const admin = adminOf((await (await createRig()).api()).serviceUrl)
  // Zod asks this for the message of each fault that it reports.
  let described = 0
  z.config({ customError: () => void described++ })
  onTestFinished(() => void z.config({ customError: undefined }))
  const url = 'https://hook.example'
  for (const [method, path, body, message] of [
    ['PUT', 'repos', [{ did: 'did:web:a.example' }, ...wrong], /^the body, at 1: /],
    ['DELETE', 'repos', wrong, /^the body, at 0: /],
    ['PATCH', 'filter', { excludes: wrong }, /at excludes/],
    ['PATCH', 'filter', { signals: wrongByName }, /at signals/],
    ['POST', 'dead-letters/retry', { ids: wrong }, /at ids: .*1000/],
    ['DELETE', 'dead-letters', { ids: wrong.slice(0, 1000) }, /at ids, at 0: /],
    ['POST', 'jobs/retry', { ids: wrong }, /at ids: /],
    [
      'POST',
      'webhooks',
      { url, collections: wrong, dids: wrong, lists: wrong, mentions: wrong },
      /at collections/,
    ],
    ['PUT', 'viewers', { viewer: 'a.test', ...wrongByName }, /Unrecognized keys: "k0"/],
    ['POST', 'lexicons', lexicon(wrongByName), /at defs.k0: /],
    ['POST', 'lexicons', lexicon({ main: { type: 'object', required: wrong } }), /at defs.main.required.0: /],
    ['POST', 'lexicons', lexicon({ main: { type: 'object', properties: wrongByName } }), /properties.k0: /],
  ]) {
    described = 0
    const { status, body: answer } = await admin(method, path, body)
    expect([status, answer.message], path).toEqual([400, expect.stringMatching(message)])
    expect(answer.message.length, path).toBeLessThan(600)
    expect(described, path).toBeLessThan(10)
  }
})
