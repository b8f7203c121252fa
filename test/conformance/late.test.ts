import { jsonToLex, lexicons } from '@atproto/api'
import { expect, test } from 'vitest'
import { Comparison } from './compare.ts'
import { personalAppView } from './personal.ts'
import { Story } from './story.ts'

const TIMEOUT_MS = 900_000
const ref = ({ uri, cid }) => ({ uri, cid })

/**
 * A random history, without what docs/appview.md lists under "What a small index cannot know". The first account is the
 * viewer, who follows the next two. The others are strangers.
 */
class LateStory extends Story {
  hasStarted = false
  /** What the test itself has made. Random steps delete none of it, and add to none of its lists. */
  private readonly scripted = new Set()
  private isPlaying = false

  isKept = ({ did }) => this.accounts.slice(0, 3).some((account) => account.did === did)

  async play(steps) {
    this.isPlaying = true
    await super.play(steps)
    this.isPlaying = false
  }

  async put(account, collection, fields, rkey) {
    if (this.isPlaying && this.scripted.has(fields.list)) return undefined
    // Of a backfilled record, the time of its event is not known, and its own word is taken.
    const { createdAt, ...rest } = fields
    const made = await super.put(
      account,
      collection,
      createdAt > new Date().toISOString() ? rest : fields,
      rkey,
    )
    if (!this.isPlaying) this.scripted.add(made.uri)
    return made
  }

  remove = (made) => this.scripted.has(made.uri) || super.remove(made)

  /** The viewer follows only those that the test names. */
  follow(account, other) {
    return (other || account !== this.accounts[0]) && super.follow(account, other)
  }

  /** Blocks are made by the test itself. */
  block = () => undefined
  useList = () => undefined
  verify = () => undefined
  declare = (account) => this.isKept(account) && super.declare(account)
  /** A backfill finds records as they are, and not what has been deleted or edited since. */
  undo = (account) => this.hasStarted && account !== this.accounts[0] && super.undo(account)
  threadgate = () => this.hasStarted && super.threadgate()
  postgate = (account) => this.hasStarted && super.postgate(account)
  /** There is nobody to tell before the start. */
  mute = (account) => this.hasStarted && account === this.accounts[0] && super.mute(account)
  keep = () => undefined
}

/** Counts, and who else liked or follows something, are of what the index has. */
function withoutCounts(answer) {
  const isCount = (key) =>
    /Count$|^(knownFollowers|knownLikers|rootAuthorLike|lists|feedgens|starterPacks)$/.test(key)
  return JSON.parse(JSON.stringify(answer), (key, value) =>
    isCount(key) && !Array.isArray(value) ? undefined : value,
  )
}

test.each((process.env.SEED ?? 'one,two').split(','))(
  'started after the random history "%s" as a personal AppView, it answers each screen\'s first calls as the reference does',
  async (seed) => {
    const both = await personalAppView()
    const skeletons = {}
    const generator = await both.network.createFeedGen(skeletons)
    const story = new LateStory(both, seed, generator.did)
    for (const name of ['ash', 'birch', 'cedar', 'dogwood', 'elm', 'fir', 'gorse', 'hazel', 'ivy', 'juniper'])
      await story.profile(await story.join(name))
    const [viewer, friend, otherFriend, fan, maker, listed, blocker, blocked, muted, labeler] = story.accounts
    const post = (account, text, fields = {}) => story.put(account, 'feed.post', { text, ...fields })
    const embedding = (record) => ({ embed: { $type: 'app.bsky.embed.record', record: ref(record) } })
    const answering = (parent) => ({
      reply: { root: parent.record.reply?.root ?? ref(parent), parent: ref(parent) },
    })
    both.signIn(viewer)

    for (const account of [friend, otherFriend]) await story.follow(viewer, account)
    await story.follow(fan, viewer)
    const own = await post(viewer, 'mine')
    const [feed, pack] = [await story.feed(maker), await story.pack(maker)]
    const [pinned, blockList, muteList] = [
      await story.list(maker, 'app.bsky.graph.defs#curatelist'),
      await story.put(maker, 'graph.list', { name: 'blocked', purpose: 'app.bsky.graph.defs#modlist' }),
      await story.put(labeler, 'graph.list', { name: 'muted', purpose: 'app.bsky.graph.defs#modlist' }),
    ]
    await story.listItem(maker, pinned, friend.did)
    await story.put(labeler, 'labeler.service', { policies: { labelValues: ['spam'] } }, 'self')
    for (const embedded of [feed, pack, pinned]) await post(friend, 'look', embedding(embedded))
    const gated = await post(maker, 'for those I follow')
    await story.follow(maker, fan)
    const allow = [{ $type: 'app.bsky.feed.threadgate#followingRule' }]
    await story.put(maker, 'feed.threadgate', { post: gated.uri, allow }, gated.rkey)
    for (const account of [fan, muted]) await post(account, 'may I?', answering(gated))
    await story.play(200)
    await story.listItem(maker, blockList, listed.did)
    await story.listItem(labeler, muteList, muted.did)
    await story.put(viewer, 'graph.listblock', { subject: blockList.uri })
    await story.put(viewer, 'graph.block', { subject: blocked.did })

    await both.start(viewer)
    story.hasStarted = true
    const startedAt = new Date().toISOString()
    await story.tell(viewer, 'graph.muteActorList', { list: muteList.uri })
    for (const account of [fan, listed, blocker, blocked, muted]) {
      await post(account, 'hello', answering(own))
      await post(account, 'see', embedding(own))
      await story.put(account, 'feed.repost', { subject: ref(await post(viewer, 'more')) })
    }
    await story.play(120)
    await story.put(blocker, 'graph.block', { subject: viewer.did })
    await story.tell(viewer, 'graph.unmuteActor', { actor: fan.did })
    await both.settled()

    const live = (collection) => story.made.filter((made) => made.isLive && made.collection === collection)
    skeletons[feed.uri] = () => ({
      encoding: 'application/json',
      body: {
        feed: live('feed.post')
          .filter((_, index) => index % 5 === 0)
          .map(({ uri }) => ({ post: uri })),
      },
    })
    const comparison = new Comparison(both)
    const compare = (method, params = {}, { allow = (answer) => answer, ...options } = {}) =>
      comparison.compare(viewer.did, method, params, {
        allow: (answer) => withoutCounts(allow(answer)),
        ...options,
      })
    /** For what the reference does not serve, or ranks in its own way. */
    const succeeds = async (method, params = {}) => {
      const { status, body } = await both.callOne(1, viewer.did, method, params)
      expect(status, `${method}: ${JSON.stringify(body)}`).toBe(200)
      lexicons.assertValidXrpcOutput(
        method.startsWith('com.') ? method : `app.bsky.${method}`,
        jsonToLex(body),
      )
      return body
    }

    // Start-up
    await succeeds('actor.getPreferences')
    await compare('actor.getProfile', { actor: viewer.did })
    await compare('labeler.getServices', { dids: [labeler.did], detailed: true })
    await succeeds('unspecced.getConfig')
    await succeeds('ageassurance.getConfig')
    await succeeds('ageassurance.getState', { countryCode: 'GB' })

    // Home
    await compare('feed.getTimeline', { limit: 30 })
    await compare('feed.getFeedGenerators', { feeds: [feed.uri] })
    await compare('graph.getList', { list: pinned.uri })
    await compare(
      'feed.getFeed',
      { feed: feed.uri, limit: 100 },
      { audience: generator.did, lxm: 'app.bsky.feed.getFeedSkeleton' },
    )

    // Notifications. Of the strangers' past only the follows are sure to be known.
    const isKnown = ({ author, reason, indexedAt }) =>
      story.isKept(author) || reason === 'follow' || indexedAt >= startedAt
    const known = (answer) => ({ ...answer, notifications: answer.notifications.filter(isKnown) })
    await compare('notification.listNotifications', { limit: 100 }, { allow: known })
    await compare(
      'notification.listNotifications',
      { limit: 100, reasons: ['mention', 'reply', 'quote'] },
      { allow: known },
    )

    // Profiles
    for (const { handle, did } of [fan, maker, friend, listed, blocker, blocked, muted]) {
      expect((await succeeds('com.atproto.identity.resolveHandle', { handle })).did).toBe(did)
      await compare('actor.getProfile', { actor: did })
      await compare('feed.getAuthorFeed', {
        actor: did,
        filter: 'posts_and_author_threads',
        includePins: true,
        limit: 100,
      })
    }
    await compare('feed.getActorLikes', { actor: viewer.did })
    await compare('graph.getFollowers', { actor: viewer.did })
    // The sample is in order of follower counts.
    const unranked = ({ starterPack }) => ({
      ...starterPack,
      listItemsSample: starterPack.listItemsSample.toSorted((a, b) => a.uri.localeCompare(b.uri)),
    })
    await compare('graph.getStarterPack', { starterPack: pack.uri }, { allow: unranked })

    // Threads
    for (const { uri: anchor } of [own, gated, ...live('feed.post').filter((_, index) => index % 4 === 0)]) {
      await compare('unspecced.getPostThreadV2', { anchor, below: 10, sort: 'oldest' })
      await compare('unspecced.getPostThreadOtherV2', { anchor })
    }

    // Moderation, and Explore
    for (const method of ['getBlocks', 'getListBlocks', 'getListMutes', 'getMutes'])
      await compare(`graph.${method}`)
    for (const method of [
      'getSuggestedFeeds',
      'getSuggestedUsersForExplore',
      'getSuggestedStarterPacks',
      'getTrends',
    ])
      await succeeds(`unspecced.${method}`)

    const { differences, seen } = comparison
    expect(differences.slice(0, 10).join('\n'), `${differences.length} answers differ`).toBe('')
    expect([...seen]).toEqual(
      expect.arrayContaining([
        ...['blockedBy', 'blockingByList', 'mutedByList', 'BlockedByActor', 'threadgate', 'replyDisabled'],
        ...['reply', 'quote', 'repost', 'follow', 'app.bsky.unspecced.defs#threadItemPost'],
        ...['feed.defs#generatorView', 'graph.defs#listView', 'graph.defs#starterPackViewBasic'].map(
          (type) => `app.bsky.${type}`,
        ),
      ]),
    )
    // It is still a small index: of the strangers' likes it has only those that concern the viewer.
    const stored = (await both.rig.query('select uri from likes')).map(({ uri }) => uri)
    const others = live('feed.like').filter(
      ({ account, record }) => !story.isKept(account) && !JSON.stringify(record).includes(viewer.did),
    )
    expect(Math.min(stored.length, others.length)).toBeGreaterThan(0)
    expect(others.map(({ uri }) => uri).filter((uri) => stored.includes(uri))).toEqual([])
  },
  TIMEOUT_MS,
)
