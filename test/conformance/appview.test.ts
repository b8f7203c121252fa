import {
  authorFeedSeed,
  followsSeed,
  quotesSeed,
  repostsSeed,
  seedThreadV2,
  verificationsSeed,
} from '@atproto/dev-env'
import { expect, test } from 'vitest'
import { bothAppViews } from './appviews.ts'
import { Comparison } from './compare.ts'
import { countOnlyListed } from './listed-counts.ts'
import { Story } from './story.ts'
import { inventory, tour } from './tour.ts'

const TIMEOUT_MS = 900_000

/** What a random history must bring about, for its comparison to be worth anything. */
const EXPECTED =
  `images#view gallery#view video#view external#view recordWithMedia#view #viewRecord #viewNotFound #viewBlocked
  #viewDetached #blockedPost #notFoundPost #reasonRepost #reasonPin #threadItemBlocked threadgate replyDisabled
  embeddingDisabled blockingByList mutedByList knownFollowers knownLikers verification rootAuthorLike opThreadPostIndex
  BlockedActor BlockedByActor AccountDeactivated like-via-repost mention quote verified bookmarked`.split(
    /\s+/,
  )

function expectNoDifferences({ differences }) {
  expect(differences.slice(0, 10).join('\n'), `${differences.length} answers differ`).toBe('')
}

test.each(Object.entries({ authorFeedSeed, followsSeed, quotesSeed, repostsSeed }))(
  "both answer alike on dev-env's %s",
  async (_name, seed) => {
    const both = await bothAppViews()
    const seeds = both.seedClient()
    await seed(seeds)
    await both.settled()
    const comparison = new Comparison(both)
    const things = await inventory(both)
    for (const [offset, viewer] of [undefined, seeds.dids.alice, seeds.dids.carol].entries()) {
      await tour(comparison, viewer, things, { stride: 2, offset })
    }
    expectNoDifferences(comparison)
    expect(comparison.answered.get('graph.getFollowers')).toBeGreaterThan(0)
  },
  TIMEOUT_MS,
)

test(
  "both answer alike on dev-env's verifications",
  async () => {
    const both = await bothAppViews()
    const seeds = both.seedClient()
    await verificationsSeed(seeds)
    const { verifier1, verifier2, verifier3, handleinvalid, handleempty, alice } = seeds.dids
    await both.trustVerifiers([verifier1, verifier2, verifier3])
    await both.settled()
    // The seed writes these two straight into the reference's database.
    await both.rig.query('update identity set handle = null from actor where actor = id and did = any($1)', [
      [handleinvalid, handleempty],
    ])
    const comparison = new Comparison(both)
    for (const did of Object.values(seeds.dids)) {
      await comparison.compare(alice, 'actor.getProfile', { actor: did })
      await comparison.compare(did, 'notification.listNotifications')
    }
    expectNoDifferences(comparison)
    expect([...comparison.seen]).toEqual(expect.arrayContaining(['isValid', 'issuerHandle', 'verified']))
  },
  TIMEOUT_MS,
)

test(
  "both answer alike on dev-env's threads",
  async () => {
    const both = await bothAppViews()
    const comparison = new Comparison(both)
    // `tags` is left out: it writes moderation tags into the reference's database.
    const seeds = Object.entries(seedThreadV2).filter(
      ([name, seed]) => name !== 'tags' && typeof seed === 'function',
    )
    for (const [name, seed] of seeds) {
      const labeler = name === 'blockDeletionAuth' ? both.network.bsky.ctx.cfg.modServiceDid : undefined
      const { users, root, r } = await seed(both.seedClient(), labeler)
      await both.settled()
      const anchors = [root, ...Object.values(r).filter((_, index) => index % 5 === 0)].map(
        ({ ref }) => ref.uriStr,
      )
      for (const viewer of [undefined, users.op.did, (users.viewer ?? Object.values(users).at(-1)).did]) {
        for (const [index, anchor] of anchors.entries()) {
          for (const sort of index === 0 ? ['oldest', 'newest', 'top'] : ['oldest']) {
            await comparison.compare(viewer, 'unspecced.getPostThreadV2', {
              anchor,
              sort,
              branchingFactor: 2 + (index % 2) * 8,
            })
          }
          await comparison.compare(viewer, 'unspecced.getPostThreadOtherV2', { anchor })
        }
        await comparison.compare(viewer, 'feed.getPostThread', { uri: anchors[0], depth: 20 })
      }
    }
    expectNoDifferences(comparison)
    expect([...comparison.seen]).toEqual(
      expect.arrayContaining(['opThreadPostIndex', 'moreReplies', 'hiddenByThreadgate', 'mutedByViewer']),
    )
  },
  TIMEOUT_MS,
)

test.each((process.env.SEED ?? 'one,two').split(','))(
  'both answer alike on the random history "%s"',
  async (seed) => {
    const both = await bothAppViews()
    const skeletons = {}
    const generator = await both.network.createFeedGen(skeletons)
    const story = new Story(both, seed, generator.did)
    for (const name of ['ash', 'birch', 'cedar', 'dogwood', 'elm', 'fir', 'gorse', 'hazel'])
      await story.join(name)
    const { accounts } = story
    const [ash, birch, , dogwood, elm] = accounts
    await both.trustVerifiers([ash.did, birch.did])
    for (const [index, account] of accounts.entries()) {
      await story.follow(account)
      if (index < 5) await story.declare(account, index)
    }
    await story.feed(ash)
    await story.pack(birch)
    await story.play(150)
    await story.setActive(dogwood, false)
    await story.play(50)
    await story.setActive(dogwood, true)
    await story.play(300)
    // Whatever the dice have done, there is a block, and a list that blocks and mutes.
    await story.block(accounts[5], accounts[6])
    const modlist = await story.list(birch, 'app.bsky.graph.defs#modlist')
    await story.listItem(birch, modlist, accounts[7].did)
    await story.useList(accounts[6], modlist, true)
    await story.useList(accounts[5], modlist, false)
    await story.setActive(elm, false)
    await story.play(20)
    await both.settled()
    await countOnlyListed(both)

    const comparison = new Comparison(both)
    const things = await inventory(
      both,
      story.made.map(({ uri }) => uri),
    )
    const viewers = [undefined, ...accounts.filter(({ isActive }) => isActive).map(({ did }) => did)]
    for (const [offset, viewer] of viewers.entries())
      await tour(comparison, viewer, things, { stride: viewers.length, offset })

    const [feed, unknown] = [await story.feed(ash), await story.feed(ash)]
    const items = story.made.flatMap(({ collection, uri, record }, index) => {
      const repost = { $type: 'app.bsky.feed.defs#skeletonReasonRepost', repost: uri }
      if (collection === 'feed.repost') return { post: record.subject.uri, reason: repost }
      const reason = index % 9 === 0 ? { $type: 'app.bsky.feed.defs#skeletonReasonPin' } : undefined
      return collection === 'feed.post' ? { post: uri, reason, feedContext: `item ${index}` } : []
    })
    skeletons[feed.uri] = ({ params: { limit, cursor = '0' } }) => {
      const end = Number(cursor) + limit
      return {
        encoding: 'application/json',
        body: { feed: items.slice(Number(cursor), end), cursor: String(end), reqId: 'request' },
      }
    }
    await both.settled()
    for (const viewer of viewers.slice(0, 4)) {
      const asPds = { audience: generator.did, lxm: 'app.bsky.feed.getFeedSkeleton' }
      await comparison.compare(
        viewer,
        'feed.getFeed',
        { feed: feed.uri, limit: 100 },
        { ...asPds, allow: things.allow },
      )
      await comparison.compare(viewer, 'feed.getFeed', { feed: unknown.uri }, asPds)
      for (const q of ['heron', '東京', '沿い', `otter from:${ash.handle}`]) {
        await comparison.compare(viewer, 'feed.searchPosts', { q, limit: 10 }, { allow: things.allow })
        await comparison.compare(
          viewer,
          'feed.searchPostsV2',
          { query: q, limit: 100 },
          { allow: things.allow },
        )
      }
      for (const q of ['birch', 'ogwoo', 'elm.test', 'cedar.test']) {
        for (const method of ['searchActors', 'searchActorsTypeahead'])
          await comparison.compare(viewer, `actor.${method}`, { q })
      }
      for (const q of story.made
        .filter(({ collection }) => /starterpack|generator/.test(collection))
        .slice(0, 3)
        .map(({ record }) => record.name ?? record.displayName)) {
        for (const method of ['searchStarterPacks', 'searchStarterPacksV2'])
          await comparison.compare(viewer, `graph.${method}`, { q })
        await comparison.compare(viewer, 'unspecced.getPopularFeedGenerators', { query: q })
      }
    }
    const unanswered = [...comparison.answered].filter(([, count]) => count === 0)
    const unseen = EXPECTED.filter((name) => ![...comparison.seen].some((seen) => seen.endsWith(name)))
    expect.soft([...unanswered, ...unseen], 'the history is too thin to compare these').toEqual([])
    expectNoDifferences(comparison)
  },
  TIMEOUT_MS,
)
