import { Network, Traffic } from '@skyweir/sandbox'

/** Ordinary traffic among a few accounts, with all that makes order matter mixed in. */
export class History {
  readonly network
  readonly traffic
  private readonly made = []

  constructor(seed, accounts) {
    // Each reading is a millisecond on, so that the same seed gives the same frames.
    let now = Date.parse('2026-01-01T00:00:00Z')
    this.network = new Network({ seed, clock: () => now++ })
    this.traffic = new Traffic(this.network, accounts)
  }

  play(steps) {
    for (let i = 0; i < steps; i++) this.step()
    return this
  }

  private step() {
    const { network, traffic, made } = this
    const { random } = network
    const account = random.pick(traffic.accounts)
    const roll = random.below(100)
    if (account.status !== null) return roll < 50 && network.setStatus(account, null)
    const posts = made.filter(({ uri, cid }) => cid && uri.includes('feed.post'))
    if (roll < 55 || posts.length === 0) return made.push(traffic.step(account))

    const { uri, cid } = random.pick(posts, 3)
    const subject = { uri, cid }
    const createdAt = network.now()
    const [type, record] = random.pick([
      ['app.bsky.feed.like', { subject, createdAt }],
      ['app.bsky.feed.like', { subject, createdAt: createdAt.replace('Z', '+00:00') }],
      ['app.bsky.feed.like', { subject }],
      ['app.bsky.feed.repost', { subject, createdAt, note: 'an extra field' }],
      ['app.bsky.graph.follow', { subject: random.pick(traffic.accounts).did, createdAt }],
      ['app.bsky.graph.block', { subject: random.pick(traffic.accounts).did, createdAt }],
      ['app.bsky.feed.post', { text: 'a reply', reply: { root: subject, parent: subject }, createdAt }],
      [
        'app.bsky.feed.post',
        { text: 'a quote', embed: { $type: 'app.bsky.embed.record', record: subject }, createdAt },
      ],
      ['app.bsky.feed.post', { text: 7, reply: { root: subject, parent: subject }, createdAt }],
      ['com.example.tally', { count: roll, createdAt }],
    ])
    const write = (rkey) => ({ path: `${type}/${rkey}`, record: { $type: type, ...record } })
    // A few fixed keys, so that records are replaced, deleted and made again.
    const reused = write(`key${random.below(3)}`)
    if (roll < 78) return network.commit(account, reused)
    if (roll < 86)
      return account.repo.records.has(reused.path) && network.commit(account, { ...reused, record: null })
    if (roll < 92) return network.commit(account, write(network.nextTid()), write(network.nextTid()), reused)
    if (roll < 94) return network.commit(account)
    if (roll < 96) return network.announceIdentity(account)
    return network.setStatus(account, random.pick(['deactivated', 'takendown', 'deleted', 'deleted']))
  }
}
