import { NSID } from '@skyweir/bsky'
import { type Http, parseObject, type Rank } from '@skyweir/network'
import { type Fields, isDid, isMap, parseRecordUri, type RecordUri } from '@skyweir/protocol'

const LIMITS = { maxBytes: 10_000_000, timeoutMs: 10_000, patienceMs: 3000 }
/** The most that `getRelationships` takes. */
const OTHERS_AT_ONCE = 30
const FOLLOWERS_AT_ONCE = 90

/** A post that the other AppView says is a reply to `parent`. */
export interface HintedReply {
  uri: string
  parent: string
}

/**
 * Asks another AppView, without authentication, where records are. Only URIs are taken from its answers, and
 * nothing is stored until the record's own PDS has proven it.
 */
export class Hints {
  private readonly http: Http
  private readonly url: string
  private readonly rank: Rank

  constructor(http: Http, url: string, rank: Rank) {
    this.http = http
    this.url = url
    this.rank = rank
  }

  /** The replies under a post, breadth first, so that each comes after its parent. None is repeated. */
  async replies(anchor: string, depth: number): Promise<HintedReply[]> {
    const params = { uri: anchor, depth: `${depth}`, parentHeight: '0' }
    const { thread } = await this.ask('app.bsky.feed.getPostThread', params)
    const replies = new Map<string, HintedReply>()
    // The loop also visits what it appends.
    const nodes = [{ node: thread, uri: anchor }]
    for (const { node, uri: parent } of nodes) {
      for (const reply of elements(node, 'replies')) {
        // A reply that the other AppView blocks or hides has its URI, and no `post`.
        const { uri } = isMap(reply.post) ? reply.post : reply
        const isPost = typeof uri === 'string' && parseRecordUri(uri)?.collection === NSID.post
        if (!isPost || uri === anchor || replies.has(uri)) continue
        replies.set(uri, { uri, parent })
        nodes.push({ node: reply, uri })
      }
    }
    return [...replies.values()]
  }

  /**
   * One page of the follow records whose subject is `actor`. `getFollowers` has no URIs, so
   * `getRelationships` supplies them.
   */
  async follows(
    actor: string,
    cursor: string | null,
  ): Promise<{ follows: RecordUri[]; cursor: string | null }> {
    const params = { actor, limit: `${FOLLOWERS_AT_ONCE}`, ...(cursor && { cursor }) }
    const page = await this.ask('app.bsky.graph.getFollowers', params)
    const dids = elements(page, 'followers')
      .slice(0, FOLLOWERS_AT_ONCE)
      .map(({ did }) => did)
      .filter(isDid)
    const follows = new Map<string, RecordUri>()
    for (let start = 0; start < dids.length; start += OTHERS_AT_ONCE) {
      const others = dids.slice(start, start + OTHERS_AT_ONCE)
      const answer = await this.ask('app.bsky.graph.getRelationships', { actor, others })
      for (const { followedBy } of elements(answer, 'relationships')) {
        const follow = parseRecordUri(followedBy)
        if (follow?.collection === NSID.follow && others.includes(follow.did)) follows.set(follow.did, follow)
      }
    }
    const next = typeof page.cursor === 'string' && /^[ -~]{1,1000}$/.test(page.cursor) ? page.cursor : null
    return { follows: [...follows.values()], cursor: next === cursor ? null : next }
  }

  /** A 400 means that the AppView does not know the subject, and counts as an empty answer. */
  private async ask(method: string, params: Record<string, string | string[]>): Promise<Fields> {
    const url = new URL(`${this.url}/xrpc/${method}`)
    for (const [name, values] of Object.entries(params))
      for (const value of [values].flat()) url.searchParams.append(name, value)
    const { status, body } = await this.http.request(url, { ...LIMITS, rank: this.rank, trusted: true })
    if (status === 400) return {}
    // Nothing walks the answer by recursion, so its nesting needs no limit.
    const answer = status === 200 && parseObject(body.toString(), LIMITS.maxBytes)
    if (!answer) throw new Error(`HINT_APPVIEW_URL gave no answer to ${method} (status ${status})`)
    return answer
  }
}

function elements(parent: unknown, key: string): Fields[] {
  const list = isMap(parent) && parent[key]
  return Array.isArray(list) ? list.filter(isMap) : []
}
