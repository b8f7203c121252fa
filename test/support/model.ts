// What the index should hold after some frames, worked out the plainest way: one at a time, in order, with
// Bluesky's own CAR reader, and with every count recounted at the end. It shares no code with Skyweir.
import { decodeFirst, fromBytes } from '@atcute/cbor'
import { cborToLexRecord, readCar } from '@atproto/repo'

const LIKE = 'app.bsky.feed.like'
const REPOST = 'app.bsky.feed.repost'
const FOLLOW = 'app.bsky.graph.follow'
const POST = 'app.bsky.feed.post'

export async function modelOf(frames) {
  const { records, active } = await replay(frames)
  return summarise(records, active)
}

/**
 * Of the commits that the firehose never announced, those that hydration has to fetch for these frames: the posts that
 * are liked or reposted, and the profiles of whoever wrote those, wrote in the frames, or is followed.
 */
export async function neededOf(past, frames) {
  const profileOf = (did) => `at://${did}/app.bsky.actor.profile/self`
  const needed = new Set()
  for (const { did, type, value } of (await replay(frames)).records) {
    needed.add(profileOf(did))
    if (type === FOLLOW) needed.add(profileOf(value.subject))
    if (type === LIKE || type === REPOST)
      needed.add(value.subject.uri).add(profileOf(value.subject.uri.split('/')[2]))
  }
  return past.filter(({ uri }) => needed.has(uri))
}

async function replay(frames) {
  const records = new Map()
  const active = new Map()
  for (const { frame } of frames) {
    const [{ t: type }, rest] = decodeFirst(frame)
    const [body] = decodeFirst(rest)
    const did = body.repo ?? body.did
    active.set(did, type === '#account' ? body.active : (active.get(did) ?? true))
    if (body.status === 'deleted') {
      for (const record of records.values()) if (record.did === did) records.delete(record.uri)
    }
    if (type !== '#commit') continue
    const { blocks } = await readCar(fromBytes(body.blocks))
    const byCid = new Map([...blocks].map(([cid, bytes]) => [cid.toString(), bytes]))
    for (const { path, cid } of body.ops) {
      const uri = `at://${did}/${path}`
      if (!cid) records.delete(uri)
      else
        records.set(uri, {
          uri,
          did,
          cid: cid.$link,
          type: path.split('/')[0],
          value: cborToLexRecord(byCid.get(cid.$link)),
        })
    }
  }
  return { records: [...records.values()], active }
}

function summarise(records, active) {
  // The only faults that generated histories have.
  const valid = records.filter(({ type, value }) =>
    type === POST ? typeof value.text === 'string' : 'createdAt' in value,
  )
  const target = ({ value }) => value.subject.uri ?? value.subject
  const once = (type) => {
    const sorted = valid.filter((record) => record.type === type).sort((a, b) => (a.uri < b.uri ? 1 : -1))
    return [...new Map(sorted.map((record) => [`${record.did} ${target(record)}`, record])).values()]
  }
  const posts = valid.filter(({ type }) => type === POST)
  const references = {
    like: Map.groupBy(once(LIKE), target),
    repost: Map.groupBy(once(REPOST), target),
    follow: Map.groupBy(once(FOLLOW), target),
    reply: Map.groupBy(posts, ({ value }) => value.reply?.parent.uri),
    quote: Map.groupBy(posts, ({ value }) => value.embed?.record?.uri),
  }
  const isVisible = ({ did }) => active.get(did)
  // As its list does, a count leaves out inactive accounts.
  const count = (groups, key) => groups.get(key)?.filter(isVisible).length ?? 0
  const followed = Map.groupBy(once(FOLLOW), ({ did }) => did)
  const follows = (did) =>
    followed.get(did)?.filter((follow) => active.get(target(follow)) !== false).length ?? 0
  const authored = Map.groupBy(posts, ({ did }) => did)

  const notifications = Object.entries(references).flatMap(([reason, groups]) =>
    [...groups].flatMap(([subject, group]) => {
      const recipient = subject?.split('/')[2] ?? subject
      return group
        .filter((record) => subject && isVisible(record) && record.did !== recipient)
        .map(({ uri }) => `${recipient} ${reason} ${uri}`)
    }),
  )
  return {
    records: Object.fromEntries(records.filter(isVisible).map(({ uri, cid }) => [uri, cid])),
    posts: Object.fromEntries(
      posts
        .filter(isVisible)
        .map(({ uri }) => [
          uri,
          ['like', 'repost', 'reply', 'quote'].map((kind) => count(references[kind], uri)),
        ]),
    ),
    actors: Object.fromEntries(
      [...active].map(([did, isActive]) => [
        did,
        [isActive, count(references.follow, did), follows(did), authored.get(did)?.length ?? 0],
      ]),
    ),
    notifications: notifications.sort(),
  }
}

/** The same, read from the SQL views: of everyone, or of these accounts. */
export async function snapshotOf(query, dids = undefined) {
  const chosen = (text) => (dids ? query(`${text} where did = any($1)`, [dids]) : query(text))
  const keyed = async (text) => Object.fromEntries((await chosen(text)).map((row) => [row.key, row.value]))
  const notifications = await chosen(`select did || ' ' || reason || ' ' || uri as line from notifications`)
  return {
    records: await keyed('select uri as key, cid as value from records'),
    posts: await keyed(
      'select uri as key, array[like_count, repost_count, reply_count, quote_count] as value from posts',
    ),
    actors: await keyed(
      'select did as key, json_build_array(active, followers_count, follows_count, posts_count) as value from actors',
    ),
    notifications: notifications.map((row) => row.line).sort(),
  }
}
