import type { Fields } from '@skyweir/protocol'
import type { Account } from './account.ts'
import type { Committed, Network } from './network.ts'
import { sentence } from './traffic.ts'

const POST = 'app.bsky.feed.post'
const PROFILE = 'app.bsky.actor.profile'
const DAY_MS = 24 * 3_600_000
/** With 40,000 accounts online, this makes about 15,700 authors of a minute's 21,000 events. */
const AUTHOR_SKEW = 1.45
const OLD_SHARE = 0.7

export interface CrowdOptions {
  /** How many accounts there are to follow. */
  population: number
  /** How many of those accounts write. */
  online: number
  /** How many posts are older than the firehose's window. Half are by accounts that are online. */
  oldPosts: number
  /** The origins of the PDS hosts, over which the accounts are spread evenly. */
  hosts: string[]
}

/** The size of the real network, as far as an index sees it in its first minutes. */
export const REAL_CROWD = { population: 1_000_000, online: 40_000, oldPosts: 60_000 }

/**
 * Accounts that are older than the index: each has a profile, and some have posts, that the firehose never
 * announces. Their live events are 14% posts, 64% likes, 10% reposts and 12% follows, and 70% of likes and
 * reposts are of the old posts. An account is created when it is first needed, so a large population costs
 * nothing.
 */
export class Crowd {
  /** The commits that were never announced. */
  readonly past: Committed[] = []
  private readonly network: Network
  private readonly options: CrowdOptions
  private readonly made = new Map<number, { account: Account; posts: Committed[] }>()
  private readonly newPosts: Fields[] = []

  constructor(network: Network, options: CrowdOptions) {
    this.network = network
    this.options = options
  }

  /** Makes one commit. */
  step(): Committed {
    const { network } = this
    const { account } = this.member(this.draw(this.options.online, AUTHOR_SKEW))
    const roll = network.random.below(100)
    if (roll < 14) {
      const post = network.create(account, POST, { text: sentence(network.random), langs: ['en'] })
      this.newPosts.push({ uri: post.uri, cid: post.cid })
      return post
    }
    if (roll < 78) return network.create(account, 'app.bsky.feed.like', { subject: this.somePost() })
    if (roll < 88) return network.create(account, 'app.bsky.feed.repost', { subject: this.somePost() })
    const followed = this.member(this.draw(this.options.population, 1))
    return network.create(account, 'app.bsky.graph.follow', { subject: followed.account.did })
  }

  private somePost(): Fields {
    const { random } = this.network
    if (this.newPosts.length > 0 && !random.chance(OLD_SHARE)) return random.pick(this.newPosts)
    const number = this.draw(this.options.oldPosts, 2)
    const { posts } = this.member(this.authorOf(number))
    const { uri, cid } = posts[Math.floor(number / (2 * this.options.online))] as Committed
    return { uri, cid }
  }

  /**
   * Even-numbered posts go round the online accounts, and odd-numbered ones round an equal number of offline
   * accounts.
   */
  private authorOf(post: number): number {
    const { online } = this.options
    return (Math.floor(post / 2) % online) + (post % 2) * online
  }

  private countOldPosts(member: number): number {
    const { online, oldPosts } = this.options
    if (member >= 2 * online) return 0
    const first = 2 * (member % online) + Math.floor(member / online)
    return Math.max(Math.ceil((oldPosts - first) / (2 * online)), 0)
  }

  private member(number: number) {
    const known = this.made.get(number)
    if (known) return known
    const { network } = this
    const { hosts } = this.options
    const account = Object.assign(network.createAccount(), { pds: hosts[number % hosts.length] })
    const joinedAt = Date.parse(network.now()) - 30 * DAY_MS
    const profile = { displayName: `Stranger ${number + 1}`, description: sentence(network.random) }
    this.past.push(network.createInPast(account, joinedAt, PROFILE, profile, 'self'))
    const posts = Array.from({ length: this.countOldPosts(number) }, (_, n) =>
      network.createInPast(account, joinedAt + DAY_MS + n, POST, { text: sentence(network.random) }),
    )
    this.past.push(...posts)
    this.made.set(number, { account, posts })
    return { account, posts }
  }

  private draw(limit: number, skew: number): number {
    return Math.floor(this.network.random.next() ** skew * limit)
  }
}
