import { expect, test } from 'vitest'
import { parseReference } from './reference.ts'

const DID = 'did:plc:abcdefghijklmnopqrstuvwx'
const record = (name) => ({ collection: `app.bsky.${name}`, rkey: '3k' })

test.each([
  [' "@River.Test",\u200e', { actor: 'river.test' }],
  [`<at://${DID}/>`, { actor: DID }],
  [`bsky.app/profile/${encodeURIComponent(DID)}/followers?x=1`, { actor: DID }],
  ['https://bsky.app/profile/river.test/post/3k#top', { actor: 'river.test', record: record('feed.post') }],
  [`https://bsky.app/profile/${DID}/lists/3k`, { actor: DID, record: record('graph.list') }],
  [`at://${DID}/app.bsky.feed.like/3k`, { actor: DID, record: record('feed.like') }],
  ['river.test/app.bsky.feed.post/3k/', { actor: 'river.test', record: record('feed.post') }],
  ['two words', undefined],
  ['https://river.test', undefined],
  [`at://${DID}/app.bsky.feed.post`, undefined],
  ['', undefined],
])('%j', (text, expected) => {
  expect(parseReference(text)).toEqual(expected)
})
