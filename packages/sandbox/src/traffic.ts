import type { Fields } from '@skyweir/protocol'
import type { Account } from './account.ts'
import type { Committed, Network } from './network.ts'
import { ripples } from './picture.ts'
import type { Random } from './random.ts'

type Ref = { uri: string; cid: string }

const WORDS = `river weir heron stream current salmon reed bank stone light morning rain cloud bridge water
  upstream downstream ripple eddy mill willow kingfisher tide fog lantern ferry harbour meadow otter lock
  quiet swift cold bright slow deep shallow silver early late the a of over under past and with today`.split(
  /\s+/,
)
const SPECIES = ['heron', 'otter', 'salmon', 'kingfisher', 'dipper', 'water vole']
const P256_SHARE = 0.02
/** How far back a like or a reply reaches, in posts. */
const MEMORY = 10_000

/**
 * The activity of accounts that the firehose shows from their first commit on. It has the real network's
 * proportions: 62% likes, 13% posts, 10% reposts, 10% follows, 4% deletes and 1% profile edits. A few
 * accounts do much of it, and a few posts get much of the attention.
 */
export class Traffic {
  readonly accounts: Account[]
  private readonly network: Network
  private readonly posts: (Ref & { root: Ref })[] = []
  private readonly reposts: (Ref & { subject: Ref })[] = []
  /** Who has already liked, reposted or followed what. */
  private readonly done = new Set<string>()

  constructor(network: Network, accounts: number) {
    this.network = network
    this.accounts = Array.from({ length: accounts }, () => {
      return network.createAccount(network.random.chance(P256_SHARE) ? 'p256' : 'k256')
    })
  }

  /** Makes one commit. */
  step(account = this.network.random.pick(this.accounts, 2)): Committed {
    const roll = this.network.random.below(100)
    if (roll < 13 || this.posts.length === 0) return this.post(account)
    if (roll < 75) return this.react(account, 'app.bsky.feed.like')
    if (roll < 85) return this.react(account, 'app.bsky.feed.repost')
    if (roll < 95) return this.follow(account)
    return roll < 99 ? this.remove(account) : this.editProfile(account)
  }

  editProfile(account: Account): Committed {
    const record = {
      $type: 'app.bsky.actor.profile',
      displayName: `Sandbox account ${this.accounts.indexOf(account) + 1}`,
      description: sentence(this.network.random),
    }
    return this.network.commit(account, { path: 'app.bsky.actor.profile/self', record })
  }

  /** A record of a lexicon that is not Bluesky's: the one in examples/sightings. */
  sighting(account?: Account): Committed {
    const { random } = this.network
    const fields: Fields = { species: random.pick(SPECIES, 2), count: 1 + random.below(9) }
    if (random.chance(0.7)) fields.note = sentence(this.network.random)
    if (this.posts.length > 0 && random.chance(0.5)) fields.post = ref(this.popular(this.posts))
    return this.network.create(account ?? random.pick(this.accounts, 2), 'com.example.sighting', fields)
  }

  photo(): Committed {
    const { random } = this.network
    const images = [{ image: this.network.upload(ripples(random), 'image/png'), alt: 'Ripples' }]
    const fields = { text: sentence(this.network.random), embed: { $type: 'app.bsky.embed.images', images } }
    return this.network.create(random.pick(this.accounts, 2), 'app.bsky.feed.post', fields)
  }

  private post(account: Account): Committed {
    const { random } = this.network
    const fields: Fields = { text: sentence(this.network.random), langs: ['en'] }
    const parent = this.posts.length > 0 && random.chance(0.4) ? this.popular(this.posts) : undefined
    if (parent) fields.reply = { root: parent.root, parent: ref(parent) }
    if (this.posts.length > 0 && random.chance(0.08)) {
      fields.embed = { $type: 'app.bsky.embed.record', record: ref(this.popular(this.posts)) }
    } else if (random.chance(0.1)) {
      const external = {
        uri: `https://example.com/${random.below(1e6)}`,
        title: random.pick(WORDS),
        description: sentence(this.network.random),
      }
      fields.embed = { $type: 'app.bsky.embed.external', external }
    }
    const post = this.network.create(account, 'app.bsky.feed.post', fields)
    this.posts.push({ ...ref(post), root: parent?.root ?? ref(post) })
    return post
  }

  private react(account: Account, collection: string): Committed {
    const fields = this.fresh(
      (): { subject: Ref; via?: Ref } => {
        const via =
          this.reposts.length > 0 && this.network.random.chance(0.2) ? this.popular(this.reposts) : undefined
        return via ? { subject: via.subject, via: ref(via) } : { subject: ref(this.popular(this.posts)) }
      },
      ({ subject }) => `${account.did} ${collection} ${subject.uri}`,
    )
    const reaction = this.network.create(account, collection, fields)
    if (collection === 'app.bsky.feed.repost')
      this.reposts.push({ ...ref(reaction), subject: fields.subject })
    return reaction
  }

  private follow(account: Account): Committed {
    const { did } = this.fresh(
      () => this.network.random.pick(this.accounts, 3),
      (subject) => `${account.did} ${subject.did}`,
    )
    return this.network.create(account, 'app.bsky.graph.follow', { subject: did })
  }

  private remove(account: Account): Committed {
    const paths = [...account.repo.records.keys()].filter((path) => !path.endsWith('/self'))
    if (paths.length === 0) return this.post(account)
    return this.network.commit(account, { path: this.network.random.pick(paths), record: null })
  }

  /** Tries a few times for something not done before. The repeats that remain are realistic too. */
  private fresh<T>(choose: () => T, identify: (choice: T) => string): T {
    let choice = choose()
    for (let tries = 0; tries < 3 && this.done.has(identify(choice)); tries++) choice = choose()
    this.done.add(identify(choice))
    return choice
  }

  /** Mostly something recent, and sometimes one of the few that everyone sees. */
  private popular<T>(items: T[]): T {
    const { random } = this.network
    if (random.chance(0.2)) return random.pick(items, 4)
    const age = Math.floor(random.next() ** 3 * Math.min(items.length, MEMORY))
    return items[items.length - 1 - age] as T
  }
}

function ref({ uri, cid }: Ref): Ref {
  return { uri, cid }
}

export function sentence(random: Random): string {
  return Array.from({ length: 4 + random.below(24) }, () => random.pick(WORDS)).join(' ')
}
