import { Catalog } from '@skyweir/lexicons'
import { METHODS } from '../../../apps/api/src/methods-table.ts'
import { callXrpc, signerOf } from '../../support/xrpc.ts'

/** These turn to a feed's own service. Otherwise they read what `getPosts` and `getFeedGenerators` do. */
const CALL_OUT = ['app.bsky.feed.getFeed', 'app.bsky.feed.getFeedGenerator']

/** A call of every endpoint that reads the database, about the busiest account and the most liked post. */
export async function callsOf(query, star) {
  const { did, handle } = star
  const own = async (name) =>
    (
      await query('select uri from records where did = $1 and collection = $2 limit 1', [
        did,
        `app.bsky.${name}`,
      ])
    )[0].uri
  const [list, feed, pack] = await Promise.all(['graph.list', 'feed.generator', 'graph.starterpack'].map(own))
  const [{ uri, cid, other }] = await query(`
    select uri, cid, did as other from posts where (did, rkey) = (
      select (select did from actor where id = actor), key from record_count n
      where exists (select from post where (actor, rkey) = (n.actor, n.key)) order by likes desc limit 1)`)
  const draft = { posts: [{ text: 'a' }] }
  const collection = 'app.bsky.feed.like'
  const byName = {
    ...{
      actor: did,
      actors: [did],
      dids: [did],
      repo: did,
      handle,
      subject: did,
      uri,
      uris: [uri],
      anchor: uri,
      root: uri,
    },
    ...{
      cid,
      list,
      feed,
      feeds: [feed],
      starterPack: pack,
      q: 'river',
      collection,
      rkey: 'self',
      uriPatterns: [`at://${did}/*`],
    },
    ...{ preferences: [], draft, id: '3mbd3542k2222', priority: false, seenAt: new Date().toISOString() },
    countryCode: 'GB',
    activitySubscription: { post: true, reply: true },
  }
  const variants = {
    'app.bsky.actor.searchActors': [{ q: 'sandbox' }, { q: 'citizen-77' }],
    'app.bsky.actor.searchActorsTypeahead': [{ q: 's' }, { q: 'cit' }],
    'app.bsky.draft.updateDraft': [{ draft: { id: byName.id, draft } }],
    'app.bsky.feed.getAuthorFeed': [{}, { filter: 'posts_with_video' }],
    'app.bsky.feed.searchPosts': [
      {},
      { sort: 'top' },
      { q: 'river otter fog ferry' },
      { q: 'absent' },
      { author: did },
    ],
    'app.bsky.feed.searchPostsV2': [{ query: 'river' }, { query: 'river', following: true }],
    'app.bsky.graph.getRelationships': [{ others: [other] }],
    'app.bsky.graph.getStarterPacks': [{ uris: [pack] }],
    'app.bsky.graph.muteActor': [{ actor: other }],
    'app.bsky.graph.unmuteActor': [{ actor: other }],
    'app.bsky.notification.listNotifications': [
      {},
      { reasons: ['mention', 'reply', 'quote'] },
      { reasons: ['repost', 'repost-via-repost'] },
    ],
    'app.bsky.notification.putActivitySubscription': [{ subject: other }],
    'app.bsky.unspecced.getPopularFeedGenerators': [{}, { query: 'river' }],
    'app.bsky.unspecced.getSuggestedUsersForExplore': [{}, { category: 'river' }],
    'com.atproto.repo.getRecord': [{ collection: 'app.bsky.actor.profile' }],
    'dev.skyweir.getBacklinkCounts': [{}, { subject: uri }],
    'dev.skyweir.getBacklinks': [{}, { subject: uri }],
  }
  const catalog = new Catalog()
  const xrpc = METHODS.filter(({ nsid }) => !CALL_OUT.includes(nsid)).flatMap(({ nsid }) => {
    const { parameters, input } = catalog.def(nsid)
    const required = Object.fromEntries(
      ((input?.schema ?? parameters)?.required ?? []).map((name) => [name, byName[name]]),
    )
    return (variants[nsid] ?? [{}]).map((more) => [
      `${nsid} ${Object.keys(more).length > 0 ? JSON.stringify(more).slice(0, 40) : ''}`.trim(),
      (origin) => callXrpc(origin, nsid, { ...required, ...more }, { signer: signerOf(star) }),
    ])
  })

  const plain = (path, init) => async (origin) => {
    const headers = { authorization: 'Bearer bench', 'content-type': 'application/json' }
    const response = await fetch(`${origin}/${path}`, {
      headers: init ? { 'content-type': headers['content-type'] } : headers,
      ...init,
    })
    return { status: response.status, body: await response.json().catch(() => {}) }
  }
  const joins = 'nodes { uri authorProfile { displayName } backlinks { totalCount } }'
  const graphql = [
    `appBskyFeedPost { ${joins} }`,
    `appBskyFeedLike { nodes { uri subjectResolved { uri } } }`,
    `appBskyFeedPost(where: { did: { eq: "${did}" } }) { totalCount ${joins} }`,
    `appBskyGraphFollow(where: { subject: { eq: "${did}" } }) { nodes { uri } }`,
    `records(collection: "app.bsky.graph.follow") { nodes { uri } }`,
    `search(query: "river") { nodes { uri } }`,
    `record(uri: "${uri}") { uri }`,
    `backlinks(subject: "${uri}") { totalCount nodes { uri } }`,
    `backlinkCounts(subject: "${did}") { accounts }`,
  ].map((field) => [
    `GraphQL ${field.slice(0, 40)}`,
    plain('graphql', { method: 'POST', body: JSON.stringify({ query: `{ ${field} }` }) }),
  ])
  const operator = ['status', 'metrics', 'dashboard/overview']
    .concat(
      [
        'filter',
        'repos',
        `repos?did=${did}`,
        'dead-letters',
        'jobs',
        'sources',
        'lexicons',
        'webhooks',
        'labelers',
        'takedowns',
      ].map((path) => `admin/${path}`),
    )
    .concat([handle, uri].map((subject) => `admin/lookup?q=${subject}`))
    .map((path) => [`/${path.slice(0, 40)}`, plain(path)])
  return [...xrpc, ...graphql, ...operator]
}
