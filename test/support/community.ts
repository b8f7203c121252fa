import { jsonToLex, lexicons } from '@atproto/api'
import { Network } from '@skyweir/sandbox'
import { ref, runningRig } from './rig.ts'
import { callXrpc, signerOf } from './xrpc.ts'

export const POST = 'app.bsky.feed.post'
export const REPOST = 'app.bsky.feed.repost'
export const LIKE = 'app.bsky.feed.like'
export const FOLLOW = 'app.bsky.graph.follow'

export const image = {
  $type: 'blob',
  ref: { $link: 'bafkreiccldh766hwcnuxnf2wh6jgzepf2nlu2lvcllt63eww5p6chi4ity' },
  mimeType: 'image/png',
  size: 1,
}
export const images = { $type: 'app.bsky.embed.images', images: [{ image, alt: 'a weir' }] }
export const quoting = (post) => ({ $type: 'app.bsky.embed.record', record: ref(post) })

/** A facet: `mention` of a `did`, `link` to a `uri`, or `tag`. */
export const facet = (kind, fields) => ({
  index: { byteStart: 0, byteEnd: 1 },
  features: [{ $type: `app.bsky.richtext.facet#${kind}`, ...fields }],
})

/** Calls an `app.bsky` method as an account or as nobody, and holds each answer of 200 to its lexicon. */
export function caller(agent) {
  return async (account, method, given = {}, options = {}) => {
    const nsid = `app.bsky.${method}`
    const answer = await callXrpc(agent.serviceUrl, nsid, given, {
      signer: account && signerOf(account),
      ...options,
    })
    if (answer.status === 200 && answer.body) lexicons.assertValidXrpcOutput(nsid, jsonToLex(answer.body))
    return answer
  }
}

/** Ways to make records on a network. */
export function authoring(network) {
  const post = (account, text, fields = {}) => network.create(account, POST, { text, ...fields })
  return {
    post,
    reply: (account, text, root, parent = root) =>
      post(account, text, { reply: { root: ref(root), parent: ref(parent) } }),
    follow: (account, { did }) => network.create(account, FOLLOW, { subject: did }),
    put: (account, collection, rkey, fields) =>
      network.commit(account, {
        path: `${collection}/${rkey}`,
        record: { $type: collection, createdAt: network.now(), ...fields },
      }),
    remove: (account, { uri }) =>
      network.commit(account, { path: uri.split('/').slice(3).join('/'), record: null }),
  }
}

/** A running rig with three accounts. */
export async function community(overrides = {}) {
  // No two records share a millisecond, so that their order is the one they were made in. It waits for the real
  // clock rather than running ahead, since an event's time counts only up to its arrival.
  let now = 0
  const clock = () => {
    while (Date.now() <= now);
    now = Date.now()
    return now
  }
  const rig = await runningRig(overrides, new Network({ seed: 'community', clock }))
  const { network, agent } = rig
  const [a, b, c] = [1, 2, 3].map(() => network.createAccount())
  return { rig, network, agent, call: caller(agent), ...authoring(network), a, b, c }
}
