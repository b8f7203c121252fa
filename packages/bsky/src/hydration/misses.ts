import { isDid } from '@skyweir/protocol'
import { type Miss, missesAt } from '../miss.ts'
import { authorOf, gateOf, isKind, NSID, replyRules } from '../records.ts'
import type { Post } from './posts.ts'
import type { Checkpoint, State } from './state.ts'

/** What hydration has looked for since the checkpoint, and not found in the index. */
export function findMisses(state: State, before: Checkpoint, inThread: boolean): Miss[] {
  const records: string[] = []
  const misses: Miss[] = []
  for (const [uri, post] of state.posts) {
    if (before.posts.has(uri)) continue
    if (!post) records.push(uri)
    // Fetching the root also fetches its threadgate, which says whether the viewer may reply.
    else if (post.lacksRoot && post.record.reply) records.push(post.record.reply.root.uri)
    else if (post.rootIsGated) misses.push(...missingForGate(state, uri, post, inThread))
  }
  for (const [uri, described] of state.described) {
    // Gates are fetched together with their post, so a missing gate is not a miss.
    const isGate = isKind(uri, 'threadgate') || isKind(uri, 'postgate')
    if (!described?.record && !before.described.has(uri) && !isGate) records.push(uri)
  }
  for (const [uri, plain] of state.plain) if (!plain && !before.plain.has(uri)) records.push(uri)
  const accounts: Miss[] = []
  for (const [did, actor] of state.actors) {
    const isLacking = !actor || (actor.hiddenAs === null && (actor.lacksProfile || actor.handle === null))
    // An AT URI in a record may have a handle in place of a DID. Such a handle is never resolved.
    if (isLacking && isDid(did) && !before.actors.has(did)) accounts.push({ kind: 'account', did })
  }
  return [...missesAt('record', records), ...accounts, ...misses]
}

/**
 * The follows and list items that could let a replier through a threadgate. The index may lack them only
 * because they were written before indexing began.
 */
function missingForGate(state: State, uri: string, post: Post, inThread: boolean): Miss[] {
  const root = post.record.reply?.root.uri ?? uri
  const gate = state.record('threadgate', gateOf(root, 'threadgate'))
  const replier = post.breaksThreadgate ? authorOf(uri) : inThread && state.viewer
  const owner = authorOf(root)
  if (!gate || !replier || replier === owner) return []
  const rules = replyRules(gate.record)
  const known = post.breaksThreadgate ? {} : state.relation(owner)
  const follow = (did: string, subject: string): Miss[] => [
    { kind: 'relation', did, collection: NSID.follow, subject },
  ]
  return [
    ...(rules.following && !known.followedBy ? follow(owner, replier) : []),
    ...(rules.followers && !known.following ? follow(replier, owner) : []),
    ...missesAt('items', rules.lists),
  ]
}
