import { Agent, get } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { Random } from '@skyweir/sandbox'
import { ROOT, skyweir, startNode } from '../support/process.ts'
import { serviceToken, signerOf } from '../support/xrpc.ts'
import { addCrowd, settle } from './crowd.ts'
import { measure } from './latency.ts'
import { peakMb } from './measure.ts'

export const SERVICE_DID = 'did:web:bench.test'

const CALLS = 300

const agent = new Agent({ keepAlive: true })

/** From sending the request to the last byte of its answer. The token is signed before the clock starts. */
export async function timed(origin, { viewer, method, params }) {
  const lxm = `app.bsky.${method}`
  const headers = viewer && {
    authorization: `Bearer ${await serviceToken(signerOf(viewer), { aud: SERVICE_DID, lxm })}`,
  }
  const url = `${origin}/xrpc/${lxm}?${new URLSearchParams(params)}`
  const startedAt = performance.now()
  const response = await new Promise((resolve, reject) =>
    get(url, { agent, headers }, resolve).on('error', reject),
  )
  const body = await buffer(response)
  const ms = performance.now() - startedAt
  if (response.statusCode !== 200) throw new Error(`${url} answered ${response.statusCode} ${body}`)
  return { ms, bytes: body.length }
}

const envOf = ({ sandbox }) => ({ ...sandbox.settings, SERVICE_DID, NODE_OPTIONS: process.env.NODE_OPTIONS })

function startApi(bench, url) {
  return skyweir(['api'], {
    ...envOf(bench),
    DATABASE_URL: url,
    REDIS_URL: bench.servers.redisUrl,
    ADMIN_TOKEN: 'bench',
    // So that it is counted in Redis as usual, and never refused.
    API_RATE_LIMIT: '1000000/300',
  })
}

/** The same usual calls to each origin. Skyweir's are so short that it takes more of them for its code to be compiled. */
async function measureUsual({ network, model }, origins, ours) {
  const random = new Random('api')
  const accounts = [...network.accounts.values()]
  // The busy accounts read the most, the followed ones are read the most, and a thread is opened as often as it is liked.
  const viewer = () => random.pick(accounts, 2)
  const actor = () => random.pick(accounts, 3).did
  const threads = Object.entries(model.posts).flatMap(([uri, [likes, , replies]]) =>
    Array(replies > 0 ? likes : 0).fill(uri),
  )
  const params = {
    'feed.getTimeline': () => ({}),
    'feed.getAuthorFeed': () => ({ actor: actor() }),
    'feed.getPostThread': () => ({ uri: random.pick(threads) }),
    'actor.getProfile': () => ({ actor: actor() }),
  }
  const usual = []
  for (const [method, make] of Object.entries(params)) {
    for (const isSignedIn of method === 'feed.getTimeline' ? [true] : [true, false]) {
      const makeCall = () => ({ viewer: isSignedIn ? viewer() : undefined, method, params: make() })
      await measure(ours, timed, makeCall, 0, 1000 / ours.length)
      const sides = await measure(origins, timed, makeCall, CALLS, 100)
      usual.push({ name: `${method.split('.')[1]}, signed ${isSignedIn ? 'in' : 'out'}`, method, sides })
    }
  }
  return usual
}

/** Two of Skyweir's, on databases that have the same frames in them, and one of which has much else. */
export async function compareSizes(bench, urls) {
  await using stack = new AsyncDisposableStack()
  for (const url of urls) await settle(url)
  const servers = urls.map((url) => stack.use(startApi(bench, url)))
  const origins = await Promise.all(servers.map((server) => server.url()))
  return { calls: await measureUsual(bench, origins, origins), peakMb: servers.map(({ pid }) => peakMb(pid)) }
}

/** How long an account with 100,000 likes waits for some of its notifications, as a share of the wait for all. */
async function measureNarrowed(origin, viewer) {
  const msOf = async (reasons) => {
    const params = reasons.map((reason) => ['reasons', reason])
    const call = { viewer, method: 'notification.listNotifications', params }
    return (await measure([origin], timed, () => call, 50, 25))[0].ms
  }
  const whole = await msOf([])
  const narrowed = []
  for (const reasons of [['mention', 'reply', 'quote'], ['repost']])
    narrowed.push({
      name: `listNotifications of ${reasons.join(', ')}`,
      share: (await msOf(reasons)) / whole,
    })
  return narrowed
}

/** Both AppViews, each on the database that its own indexer has just filled from the same frames. */
export async function runApi(bench, databases) {
  for (const url of Object.values(databases)) if (url) await settle(url)
  await using ours = startApi(bench, databases.skyweir)
  await using theirs =
    databases.reference &&
    startNode([`${ROOT}test/conformance/reference-appview.js`], {
      ...envOf(bench),
      DATABASE_URL: databases.reference,
    })
  const origins = await Promise.all([ours, theirs].filter(Boolean).map((server) => server.url()))
  const usual = (await measureUsual(bench, origins, origins.slice(0, 1))).map(
    ({ sides: [skyweir, reference], ...call }) => ({ ...call, skyweir, reference }),
  )

  const [follower, star] = bench.network.accounts.values()
  const post = await addCrowd(databases.skyweir, follower.did, star.did)
  const heavy = [
    ['getTimeline, following 5,000', follower, 'feed.getTimeline', {}, 'feed.getTimeline'],
    [
      'getProfile, following 5,000 of its 100,000 followers',
      follower,
      'actor.getProfile',
      { actor: star.did },
      // Its known followers take a lookup for each account followed, as the timeline does.
      'feed.getTimeline',
    ],
    ['getPostThread, 100,000 likes', follower, 'feed.getPostThread', { uri: post }, 'feed.getPostThread'],
    [
      'getPostThreadV2, the same',
      follower,
      'unspecced.getPostThreadV2',
      { anchor: post },
      'feed.getPostThread',
    ],
    ['getLikes, the same', follower, 'feed.getLikes', { uri: post }, 'feed.getAuthorFeed'],
    [
      "listNotifications, of that post's author",
      star,
      'notification.listNotifications',
      {},
      'feed.getAuthorFeed',
    ],
    [
      'searchPosts, for a word in 100,000 posts',
      follower,
      'feed.searchPosts',
      { q: 'crowd' },
      'feed.getAuthorFeed',
    ],
  ]
  const large = []
  for (const [name, viewer, method, params, like] of heavy) {
    const [skyweir] = await measure(origins.slice(0, 1), timed, () => ({ viewer, method, params }), 50, 25)
    large.push({ name, skyweir, like, reference: usual.find(({ method }) => method === like).reference })
  }
  return { usual, large, narrowed: await measureNarrowed(origins[0], star) }
}
