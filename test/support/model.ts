// What the index should hold after some frames, worked out the plainest way: one at a time, in order, with
// Bluesky's own CAR reader, and with every count recounted at the end. It shares no code with Skyweir.
import { decodeFirst, fromBytes } from '@atcute/cbor'
import { cborToLexRecord, readCar } from '@atproto/repo'

const LIKE = 'app.bsky.feed.like'
const REPOST = 'app.bsky.feed.repost'
const FOLLOW = 'app.bsky.graph.follow'
const BLOCK = 'app.bsky.graph.block'
const POST = 'app.bsky.feed.post'

export async function modelOf(frames) {
  const { records, active } = await replay(frames)
  return summarise(records, active)
}

/**
 * Of the commits that the firehose never announced, those that have to be fetched for these frames: the posts that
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

/**
 * What `listNotifications` gives each active account, as sorted lines of reason, URI and subject. Unlike the SQL view,
 * it leaves out blocked accounts and what is about a record that is gone, and adds reactions that came by a repost and
 * replies further down a thread. Generated histories have no mentions, gates, lists or mutes.
 */
export async function inboxesOf(frames) {
  const { records, active, deleted } = await replay(frames)
  const stored = new Map(records.map((record) => [record.uri, record]))
  const ofOthers = distinct(records, BLOCK).filter((block) => block.did !== target(block))
  const blocks = new Set(ofOthers.map((block) => `${block.did} ${target(block)}`))
  const inboxes = new Map([...active].flatMap(([did, isActive]) => (isActive ? [[did, []]] : [])))
  function notify(subject, reason, { did, uri }) {
    const recipient = authorOf(subject)
    // As at Bluesky, following oneself is the one thing that notifies its own author.
    if (did === recipient && reason !== 'follow') return
    if (!active.get(did) || (subject !== recipient && !stored.has(subject))) return
    if (blocks.has(`${did} ${recipient}`) || blocks.has(`${recipient} ${did}`)) return
    inboxes.get(recipient)?.push(`${reason} ${uri} ${subject}`)
  }

  for (const follow of distinct(records, FOLLOW)) notify(target(follow), 'follow', follow)
  for (const [type, reason] of [
    [LIKE, 'like'],
    [REPOST, 'repost'],
  ]) {
    for (const reaction of distinct(records, type)) {
      notify(target(reaction), reason, reaction)
      const { via } = reaction.value
      if (via && authorOf(target(reaction)) !== reaction.did)
        notify(via.uri, `${reason}-via-repost`, reaction)
    }
  }
  for (const post of records.filter((record) => record.type === POST && isValid(record))) {
    const quoted = post.value.embed?.record?.uri
    if (quoted) notify(quoted, 'quote', post)
    // A post notifies an account once: for a quote, or else for that account's nearest post of the four above it.
    const notified = new Set([quoted && authorOf(quoted)])
    let above = post.value.reply?.parent.uri
    for (let height = 0; above && height < 4; height++) {
      if (!notified.has(authorOf(above))) notify(above, 'reply', post)
      notified.add(authorOf(above))
      // A deleted post still links the thread for the replies that were made before it went.
      const link =
        stored.get(above) ?? (deleted.get(above)?.deletedAt > post.seq ? deleted.get(above) : undefined)
      above = link?.value.reply?.parent.uri
    }
  }
  return Object.fromEntries([...inboxes].map(([did, lines]) => [did, lines.sort()]))
}

const authorOf = (subject) => subject.split('/')[2] ?? subject
const target = ({ value }) => value.subject.uri ?? value.subject

/** These are the only faults that generated histories have. */
const isValid = ({ type, value }) => (type === POST ? typeof value.text === 'string' : 'createdAt' in value)

/** Of an account's valid records of a type with one subject, the one with the lowest key. */
function distinct(records, type) {
  const sorted = records.filter((record) => record.type === type && isValid(record))
  sorted.sort((a, b) => (a.uri < b.uri ? 1 : -1))
  return [...new Map(sorted.map((record) => [`${record.did} ${target(record)}`, record])).values()]
}

async function replay(frames) {
  const records = new Map()
  const deleted = new Map()
  const active = new Map()
  for (const { frame } of frames) {
    const [{ t: type }, rest] = decodeFirst(frame)
    const [body] = decodeFirst(rest)
    const did = body.repo ?? body.did
    active.set(did, type === '#account' ? body.active : (active.get(did) ?? true))
    if (body.status === 'deleted') {
      for (const held of [records, deleted])
        for (const record of held.values()) if (record.did === did) held.delete(record.uri)
    }
    if (type !== '#commit') continue
    const { blocks } = await readCar(fromBytes(body.blocks))
    const byCid = new Map([...blocks].map(([cid, bytes]) => [cid.toString(), bytes]))
    for (const { path, cid } of body.ops) {
      const uri = `at://${did}/${path}`
      if (!cid && records.has(uri)) deleted.set(uri, { ...records.get(uri), deletedAt: body.seq })
      if (!cid) records.delete(uri)
      else
        records.set(uri, {
          uri,
          did,
          seq: body.seq,
          cid: cid.$link,
          type: path.split('/')[0],
          value: cborToLexRecord(byCid.get(cid.$link)),
        })
    }
  }
  return { records: [...records.values()], active, deleted }
}

function summarise(records, active) {
  const once = (type) => distinct(records, type)
  const posts = records.filter((record) => record.type === POST && isValid(record))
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
      const recipient = subject && authorOf(subject)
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
