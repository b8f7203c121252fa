// The app's screens on an empty index, with default settings: see "A first call" in docs/performance.md.
import { Network, serveWorld } from '@skyweir/sandbox'
import { temporaryFolder } from '../support/folder.ts'
import { skyweir } from '../support/process.ts'
import { callXrpc, signerOf } from '../support/xrpc.ts'
import { percentile } from './measure.ts'

const HOSTS = 80
const ROUNDS = 5
const POST = 'app.bsky.feed.post'
/** What each stranger has written besides, so that a proof of one record says little of the others. */
const FILLER = {
  [POST]: 60,
  'app.bsky.feed.like': 100,
  'app.bsky.feed.repost': 20,
  'app.bsky.graph.follow': 40,
}

const ref = ({ uri, cid }) => ({ uri, cid })
const isNamed = ({ displayName, handle }) => Boolean(displayName) && handle !== 'handle.invalid'
const isWhole = (post) =>
  Boolean(post?.record) && isNamed(post.author) && (!post.embed || isNamed(post.embed.record.author ?? {}))

/** Each makes what a screen shows, all by new strangers. It gives the call, and for an answer whether each item is whole. */
function screens(network, hosts) {
  const post = (account, fields = {}) => network.create(account, POST, { text: 'a post', ...fields })
  const stranger = (subject) => {
    const account = Object.assign(network.createAccount(), { pds: network.random.pick(hosts).url })
    const fields = (collection) =>
      collection === POST
        ? { text: 'older' }
        : { subject: collection.endsWith('follow') ? account.did : subject }
    const writes = Object.entries(FILLER).flatMap(([collection, count]) =>
      Array.from({ length: subject || collection === POST ? count : 0 }, () => ({
        path: `${collection}/${network.nextTid()}`,
        record: { $type: collection, createdAt: network.now(), ...fields(collection) },
      })),
    )
    const profile = { $type: 'app.bsky.actor.profile', displayName: 'A stranger' }
    network.commit(account, { path: 'app.bsky.actor.profile/self', record: profile }, ...writes)
    return account
  }
  const popular = ref(post(stranger()))
  const author = () => stranger(popular)
  const quoting = () => ({ embed: { $type: 'app.bsky.embed.record', record: ref(post(author())) } })
  return {
    'getPosts of 25, a fifth of them quotes'() {
      const uris = Array.from({ length: 25 }, (_, n) => post(author(), n % 5 === 0 ? quoting() : {}).uri)
      return ['feed.getPosts', { uris }, 25, ({ posts }) => posts.filter(isWhole)]
    },
    'getPostThreadV2, with 5 parents'() {
      const root = post(author())
      let last = root
      for (let n = 0; n < 5; n++) last = post(author(), { reply: { root: ref(root), parent: ref(last) } })
      return [
        'unspecced.getPostThreadV2',
        { anchor: last.uri },
        6,
        ({ thread }) => thread.filter(({ value }) => isWhole(value.post)),
      ]
    },
    'getAuthorFeed of 30, by handle'() {
      const account = author()
      for (let n = 0; n < 30; n++) {
        if (n % 5 === 0) network.create(account, 'app.bsky.feed.repost', { subject: ref(post(author())) })
        else post(account, n % 5 === 1 ? quoting() : {})
      }
      return [
        'feed.getAuthorFeed',
        { actor: account.handle, limit: 30 },
        30,
        ({ feed }) => feed.filter((item) => isWhole(item.post)),
      ]
    },
    'getList of 30'() {
      const owner = author()
      const list = network.create(owner, 'app.bsky.graph.list', {
        name: 'A list',
        purpose: 'app.bsky.graph.defs#curatelist',
      })
      for (let n = 0; n < 30; n++)
        network.create(owner, 'app.bsky.graph.listitem', { list: list.uri, subject: author().did })
      return [
        'graph.getList',
        { list: list.uri },
        30,
        ({ items }) => items.filter(({ subject }) => isNamed(subject)),
      ]
    },
  }
}

export async function* runFirstCall() {
  for (const delayMs of [80, 200]) {
    const network = new Network({ seed: 'first call' })
    await using world = await serveWorld(network, { hosts: HOSTS, delayMs })
    await using folder = temporaryFolder()
    await using running = skyweir(['api'], world.settings, folder.path)
    const url = await running.url()
    const asked = () => world.hosts.reduce((sum, { requests }) => sum + requests, 0)
    yield `Skyweir, first calls on an empty index, ${delayMs} ms away`
    for (const [name, make] of Object.entries(screens(network, world.hosts))) {
      const rounds = []
      for (let round = 0; round < ROUNDS; round++) {
        const [method, params, expected, wholeItems] = make()
        const signer = signerOf(network.createAccount())
        const [startedAt, before] = [performance.now(), asked()]
        const { status, body } = await callXrpc(url, `app.bsky.${method}`, params, { signer })
        const share = status === 200 ? wholeItems(body).length / expected : 0
        rounds.push({ ms: performance.now() - startedAt, requests: asked() - before, share })
      }
      const median = (key) =>
        Math.round(
          percentile(
            rounds.map((round) => round[key]),
            0.5,
          ),
        )
      const share = rounds.reduce((sum, round) => sum + round.share, 0) / ROUNDS
      yield `  ${name}: ${median('ms')} ms, ${median('requests')} requests to PDS hosts, ${Math.round(share * 100)}% of items whole`
      yield [`first call at ${delayMs} ms, ${name}, share of items whole`, share, '>=', 0.95]
    }
  }
}
