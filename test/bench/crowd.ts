import { bskyCollections } from '@skyweir/bsky'
import { openDatabase } from '@skyweir/db'
import { Catalog } from '@skyweir/lexicons'
import { recordCid, tidAt } from '@skyweir/protocol'
import { LexiconRegistry } from '@skyweir/registry'
import { createLog } from '@skyweir/runtime'
import { Random } from '@skyweir/sandbox'
import { Writer } from '@skyweir/store'
import { connect } from '../support/postgres.ts'

const MONTH_MS = 30 * 86_400_000

/**
 * Writes a crowd straight through the write path. All of it follows `star` and likes one post of theirs, whose URI
 * is returned. `follower` follows a twentieth of it, and those have 20 posts and 10 reposts each, over a month.
 */
export async function addCrowd(url, follower, star, size = 100_000) {
  await using db = openDatabase({ url, poolSize: 2, log: createLog('info') })
  const writer = new Writer(db, new LexiconRegistry(db, bskyCollections(new Catalog())))
  const random = new Random('crowd')
  const now = Date.now()
  const events = []
  const make = (did, name, fields, at = now - random.below(MONTH_MS)) => {
    const collection = `app.bsky.${name}`
    const value = { $type: collection, createdAt: new Date(at).toISOString(), ...fields }
    const content = { cid: recordCid(value), value, cidIsHash: true }
    const rkey = tidAt(now, events.length)
    const writes = [{ action: 'create', collection, rkey, content }]
    events.push({
      kind: 'commit',
      did,
      rev: rkey,
      link: null,
      position: { epoch: null, seq: 0, time: now },
      writes,
    })
    return { uri: `at://${did}/${collection}/${rkey}`, cid: content.cid }
  }
  const subject = make(star, 'feed.post', { text: 'everyone likes this' }, now - MONTH_MS)
  const posts = []
  for (let n = 0; n < size; n++) {
    const did = `did:plc:crowd${String(n).padStart(19, 'a')}`
    make(did, 'feed.like', { subject })
    make(did, 'graph.follow', { subject: star })
    if (n % 20 > 0) continue
    make(follower, 'graph.follow', { subject: did })
    for (let i = 0; i < 20; i++)
      posts.push(make(did, 'feed.post', { text: `one of the crowd, ${posts.length}` }))
    for (let i = 0; i < 10; i++) make(did, 'feed.repost', { subject: random.pick(posts) })
  }
  for (let start = 0; start < events.length; start += 5000)
    await writer.write(events.slice(start, start + 5000))
  await settle(url)
  return subject.uri
}

/** What autovacuum would get to in its own time, so that it does not do so during the measuring. */
export async function settle(url) {
  await using database = connect(url)
  await database.query('vacuum analyze')
}
