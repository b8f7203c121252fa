const FILTERS = [
  'posts_with_replies',
  'posts_no_replies',
  'posts_with_media',
  'posts_and_author_threads',
  'posts_with_video',
]

const chunks = (list, size) =>
  Array.from({ length: Math.ceil(list.length / size) }, (_, i) => list.slice(i * size, (i + 1) * size))

/** All the accounts and records that the reference knows, and those in `gone`, by kind. */
export async function inventory({ network }, gone = []) {
  const { db } = network.bsky.db
  const actors = await db
    .selectFrom('actor')
    .select(['did', 'handle', 'upstreamStatus'])
    .orderBy('indexedAt')
    .execute()
  const stored = await db.selectFrom('record').select('uri').orderBy('indexedAt').execute()
  const uris = [...new Set([...stored.map(({ uri }) => uri), ...gone])]
  const of = (collection) => uris.filter((uri) => uri.includes(`/app.bsky.${collection}/`))
  const without = (takenDown) => {
    const inactive = [
      ...actors.filter(({ upstreamStatus }) => upstreamStatus).map(({ did }) => did),
      ...takenDown,
    ]
    const isInactives = (uri) => inactive.includes(uri?.split('/')[2])
    // docs/appview.md: "An inactive account's records".
    const allow = (answer) =>
      JSON.parse(JSON.stringify(answer), (key, value) => {
        if (/^(threadgate|list|joinedViaStarterPack)$/.test(key) && isInactives(value.uri)) return undefined
        // "An inactive account in counts". The reference counts these from rows that other answers need.
        if (/^known(Followers|Likers)$/.test(key) && actors.some(({ upstreamStatus }) => upstreamStatus))
          return undefined
        return key === 'lists' && Array.isArray(value) ? value.filter(({ uri }) => !isInactives(uri)) : value
      })
    return { inactive, allow }
  }
  return {
    ...without([]),
    without,
    actors,
    posts: of('feed.post'),
    lists: of('graph.list'),
    feeds: of('feed.generator'),
    packs: of('graph.starterpack'),
    labelers: of('labeler.service'),
  }
}

/** docs/appview.md: "The unread count". Skyweir's is held to its own list, and the list to the reference's. */
async function compareNotifications(comparison, viewer, params, allow) {
  const withoutTies = ({ notifications, ...rest }) => ({
    ...rest,
    notifications: notifications?.map((one) =>
      one.indexedAt === rest.seenAt ? { ...one, isRead: null } : one,
    ),
  })
  const { notifications } = await comparison.compare(
    viewer,
    'notification.listNotifications',
    { ...params, limit: 100 },
    { allow: (answer) => withoutTies(allow(answer)) },
  )
  const { count } = await comparison.compare(viewer, 'notification.getUnreadCount', params, {
    allow: ({ count: _, ...rest }) => rest,
  })
  const unread = notifications?.filter(({ isRead }) => !isRead).length
  if (count !== unread)
    comparison.differences.push(`${viewer} has ${unread} unread notifications, and a count of ${count}`)
}

/** Each reading method on everything, or on every `stride`th post, with pages that are short enough to turn. */
export async function tour(comparison, viewer, things, { stride = 1, offset = 0 } = {}) {
  const { actors, inactive, allow, posts, lists, feeds, packs, labelers } = things
  const calls = []
  const call = (method, params = {}) =>
    calls.push(() => comparison.compare(viewer, method, params, { allow }))
  const dids = actors.map(({ did }) => did)

  for (const group of chunks(dids, 25)) call('actor.getProfiles', { actors: group })
  for (const [index, { did, handle }] of actors.entries()) {
    const actor = (index % 2 && handle) || did
    call('actor.getProfile', { actor })
    for (const filter of [FILTERS[0], FILTERS[1 + ((index + offset) % 4)]]) {
      call('feed.getAuthorFeed', {
        actor,
        filter,
        includePins: true,
        limit: filter.endsWith('threads') ? 100 : 12,
      })
    }
    for (const method of ['graph.getFollows', 'graph.getFollowers']) call(method, { actor, limit: 3 })
    for (const method of ['graph.getLists', 'feed.getActorFeeds', 'graph.getActorStarterPacks'])
      call(method, { actor, limit: 2 })
    if (!viewer) call('graph.getRelationships', { actor, others: dids.slice(-30) })
    if (!viewer || inactive.includes(did)) continue
    call('graph.getKnownFollowers', { actor })
    for (const method of ['graph.getListsWithMembership', 'graph.getStarterPacksWithMembership'])
      call(method, { actor, limit: 2 })
  }

  for (const uris of chunks(posts, 25)) call('feed.getPosts', { uris })
  for (const [index, uri] of posts.filter((_, index) => (index + offset) % stride === 0).entries()) {
    call('feed.getPostThread', { uri, ...(index % 3 === 2 && { depth: 1, parentHeight: 1 }) })
    const shape = [{}, { sort: 'top', below: 2, branchingFactor: 1 }, { sort: 'newest', above: false }][
      (index + offset) % 3
    ]
    call('unspecced.getPostThreadV2', { anchor: uri, ...shape })
    call('unspecced.getPostThreadOtherV2', { anchor: uri })
    for (const method of ['feed.getLikes', 'feed.getRepostedBy', 'feed.getQuotes'])
      call(method, { uri, limit: 2 })
  }

  for (const list of lists.filter((_, index) => (index + offset) % Math.ceil(stride / 2) === 0))
    for (const method of ['graph.getList', 'feed.getListFeed'])
      call(method, { list, limit: method === 'graph.getList' ? 2 : 20 })
  for (const starterPack of packs) call('graph.getStarterPack', { starterPack })
  for (const uri of [...feeds, ...labelers]) call('feed.getLikes', { uri })
  for (const feed of feeds) call('feed.getFeedGenerator', { feed })
  if (packs.length > 0) call('graph.getStarterPacks', { uris: packs.slice(-25) })
  if (feeds.length > 0) call('feed.getFeedGenerators', { feeds })
  for (const detailed of [false, true]) call('labeler.getServices', { dids, detailed })
  // The reference's operator can turn trends on too.
  calls.push(() =>
    comparison.compare(viewer, 'unspecced.getConfig', {}, { allow: ({ topicsEnabled: _, ...rest }) => rest }),
  )

  for (const limit of [offset % 2 ? 30 : 100]) call('feed.getTimeline', { limit })
  call('feed.getActorLikes', { actor: viewer ?? dids[0], limit: 4 })
  for (const method of ['getBlocks', 'getMutes', 'getListBlocks', 'getListMutes'])
    call(`graph.${method}`, { limit: 1 })
  for (const method of ['bookmark.getBookmarks', 'draft.getDrafts', 'notification.listActivitySubscriptions'])
    call(method, { limit: 2 })
  call('notification.getPreferences')
  for (const params of [{}, { priority: true }])
    calls.push(() => compareNotifications(comparison, viewer, params, allow))

  const next = calls.values()
  await Promise.all(
    [1, 2, 3].map(async () => {
      for (const make of next) await make()
    }),
  )
}
