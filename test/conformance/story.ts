import { Random } from '@skyweir/sandbox'
import { expect } from 'vitest'
import { picture } from '../support/picture.ts'

const WORDS = ['heron', 'salmon', 'willow', 'lantern', 'ferry', 'otter', '東京', '川沿い']
const PURPOSES = ['modlist', 'modlist', 'curatelist', 'referencelist'].map(
  (name) => `app.bsky.graph.defs#${name}`,
)
const selfLabels = (val) => ({ $type: 'com.atproto.label.defs#selfLabels', values: [{ val }] })
const ref = ({ uri, cid }) => ({ uri, cid })

/** A seeded history of all that accounts can do to each other, made on the real PDS one step at a time. */
export class Story {
  readonly accounts = []
  /** Every record that was ever made. */
  readonly made = []
  private readonly both
  private readonly random
  private readonly generator
  private readonly listMutes = new Map()
  private mutedThreads = 0

  constructor(both, seed, generator) {
    this.both = both
    this.random = new Random(seed)
    this.generator = generator
  }

  async join(name) {
    const agent = this.both.network.pds.getAgent()
    await agent.createAccount({
      handle: `${name}.test`,
      email: `${name}@example.com`,
      password: 'a-password',
    })
    const account = { agent, did: agent.assertDid, handle: `${name}.test`, name, isActive: true }
    this.accounts.push(account)
    return account
  }

  async put(account, collection, fields, rkey?) {
    const $type = /^(chat|com)\./.test(collection) ? collection : `app.bsky.${collection}`
    const record = { $type, createdAt: new Date().toISOString(), ...fields }
    const { repo } = account.agent.com.atproto
    const { data } = await repo[rkey ? 'putRecord' : 'createRecord']({
      repo: account.did,
      collection: $type,
      rkey,
      record,
    })
    const made = { ...ref(data), account, collection, record, rkey: data.uri.split('/').at(-1), isLive: true }
    // The reference judges each record by what it has indexed so far.
    await this.both.network.processAll()
    if (
      this.mutedThreads > 0 &&
      /^feed\.(post|like|repost)$/.test(collection) &&
      !(await this.isInReference(made))
    ) {
      // docs/appview.md: "A muted thread".
      return this.remove(made)
    }
    for (const older of this.made) if (older.uri === made.uri) older.isLive = false
    this.made.push(made)
    return made
  }

  private isInReference({ uri }) {
    return this.both.network.bsky.db.db
      .selectFrom('record')
      .select('uri')
      .where('uri', '=', uri)
      .executeTakeFirst()
  }

  async remove(made) {
    made.isLive = false
    await made.account.agent.com.atproto.repo.deleteRecord({
      repo: made.account.did,
      collection: made.record.$type,
      rkey: made.rkey,
    })
    await this.both.network.processAll()
  }

  /** What is said in private is said to both, and both must answer alike. */
  async tell(account, method, input) {
    const { reference, ours } = await this.both.call(account.did, method, input)
    const outcome = ({ status, body }) => ({ status, ...body, id: undefined })
    expect(outcome(ours), method).toEqual(outcome(reference))
    await this.both.network.processAll()
    return [reference.body, ours.body]
  }

  async setActive(account, isActive) {
    account.isActive = isActive
    const { server } = account.agent.com.atproto
    await (isActive ? server.activateAccount() : server.deactivateAccount({}))
    await this.both.network.processAll()
  }

  async play(steps) {
    const acts = Object.entries({
      post: 9,
      reply: 22,
      quote: 7,
      like: 12,
      repost: 7,
      follow: 9,
      block: 0.7,
      undo: 8,
      threadgate: 5,
      postgate: 3,
      list: 2,
      listItem: 6,
      useList: 2.5,
      feed: 1,
      pack: 1.5,
      profile: 3,
      declare: 2,
      verify: 2,
      mute: 3,
      keep: 4,
    })
    const total = acts.reduce((sum, [, weight]) => sum + weight, 0)
    for (let step = 0; step < steps; step++) {
      let roll = this.random.next() * total
      const [act] = acts.find(([, weight]) => {
        roll -= weight
        return roll < 0
      })
      const account = this.random.pick(this.accounts.filter(({ isActive }) => isActive))
      await this[act](account)
    }
  }

  private live(collection, account?) {
    return this.made.filter(
      (made) => made.isLive && made.collection === collection && (!account || made.account === account),
    )
  }

  /** Mostly a recent one, and now and then one that has been deleted. */
  private some(collection, account?) {
    const all = this.made.filter(
      (made) => made.collection === collection && (!account || made.account === account),
    )
    const pool = this.random.chance(0.05) ? all : this.live(collection, account)
    return pool.length > 0 ? this.random.pick(pool.toReversed(), 2) : undefined
  }

  private other(account) {
    return this.random.pick(this.accounts.filter((other) => other !== account))
  }

  private has(account, collection, subject) {
    return this.live(collection, account).some(
      ({ record }) => (record.subject.uri ?? record.subject) === subject,
    )
  }

  private async blob(account, mimeType = 'image/jpeg') {
    // The PDS goes by a blob's first bytes, and keeps one only while a record holds it.
    const bytes =
      mimeType === 'video/mp4'
        ? Buffer.concat([Buffer.from('\0\0\0\x18ftypmp42\0\0\0\0mp42isom', 'latin1'), this.random.bytes()])
        : await picture('jpeg', 10 + this.made.length, 10 + this.random.below(1000))
    return (await account.agent.uploadBlob(bytes, { encoding: mimeType })).data.blob
  }

  private async media(account) {
    const aspectRatio = { width: 4, height: 3 }
    const image = async () => ({ image: await this.blob(account), alt: 'a weir', aspectRatio })
    const kinds = {
      images: async () => ({ images: [await image()] }),
      gallery: async () => ({ items: [{ $type: 'app.bsky.embed.gallery#image', ...(await image()) }] }),
      video: async () => ({ video: await this.blob(account, 'video/mp4'), alt: 'a film', aspectRatio }),
      external: async () => ({
        external: {
          uri: 'https://example.com/a',
          title: 'T',
          description: '',
          thumb: await this.blob(account),
        },
      }),
    }
    const kind = this.random.pick(Object.keys(kinds))
    return { $type: `app.bsky.embed.${kind}`, ...(await kinds[kind]()) }
  }

  private async post(account, fields = {}) {
    const { random } = this
    const mention = {
      index: { byteStart: 0, byteEnd: 1 },
      features: [{ $type: 'app.bsky.richtext.facet#mention', did: random.pick(this.accounts).did }],
    }
    return this.put(account, 'feed.post', {
      text: random.chance(0.04) ? '📌' : `${random.pick(WORDS)} ${random.pick(WORDS)}`,
      ...(random.chance(0.2) && { facets: [mention] }),
      ...(random.chance(0.1) && { labels: selfLabels('graphic-media') }),
      ...(random.chance(0.08) && {
        createdAt: new Date(Date.now() + (random.next() - 0.7) * 1e9).toISOString(),
      }),
      ...(!('embed' in fields) && random.chance(0.25) && { embed: await this.media(account) }),
      ...fields,
    })
  }

  private reply(account) {
    const gated = this.some('feed.threadgate')?.record.post
    const inGated = this.live('feed.post').filter(
      ({ uri, record }) => (record.reply?.root.uri ?? uri) === gated,
    )
    const parent =
      inGated.length > 0 && this.random.chance(0.3) ? this.random.pick(inGated) : this.some('feed.post')
    if (!parent) return this.post(account)
    const author = parent.account.isActive && this.random.chance(0.2) ? parent.account : account
    return this.post(author, {
      reply: { root: parent.record.reply?.root ?? ref(parent), parent: ref(parent) },
    })
  }

  private async quote(account) {
    const { random } = this
    const gated = this.live('feed.post').find(
      ({ uri }) => uri === this.live('feed.postgate').at(-1)?.record.post,
    )
    const kind = random.chance(0.7)
      ? 'feed.post'
      : random.pick(['graph.list', 'feed.generator', 'graph.starterpack', 'labeler.service'])
    const quoted = (random.chance(0.25) && gated) || this.some(kind)
    if (!quoted) return undefined
    const record = { $type: 'app.bsky.embed.record', record: ref(quoted) }
    const withMedia = random.chance(0.3) && {
      $type: 'app.bsky.embed.recordWithMedia',
      record,
      media: await this.media(account),
    }
    return this.post(account, { embed: withMedia || record })
  }

  private react(account, collection, kinds) {
    const via = this.random.chance(0.3) ? this.some('feed.repost') : undefined
    const subject = via?.record.subject ?? this.some(this.random.pick(kinds, 3))
    // A like that notifies one account twice is lost by the reference's cursor, which is a time alone.
    if (!subject || this.has(account, collection, subject.uri)) return undefined
    return this.put(account, collection, {
      subject: ref(subject),
      via: via && !subject.uri.includes(via.account.did) ? ref(via) : undefined,
    })
  }

  like(account) {
    return this.react(account, 'feed.like', ['feed.post', 'feed.post', 'feed.generator', 'labeler.service'])
  }

  repost(account) {
    return this.react(account, 'feed.repost', ['feed.post'])
  }

  follow(account, { did } = this.other(account)) {
    const via = this.random.chance(0.3) ? this.some('graph.starterpack') : undefined
    return (
      this.has(account, 'graph.follow', did) ||
      this.put(account, 'graph.follow', { subject: did, via: via && ref(via) })
    )
  }

  block(account, { did } = this.other(account)) {
    return this.has(account, 'graph.block', did) || this.put(account, 'graph.block', { subject: did })
  }

  undo(account) {
    const own = this.made.filter(
      (made) => made.isLive && made.account === account && made.collection !== 'actor.profile',
    )
    return own.length > 0 && this.remove(this.random.pick(own))
  }

  threadgate() {
    const { random } = this
    const roots = this.live('feed.post').filter(({ record, account }) => !record.reply && account.isActive)
    if (roots.length === 0) return undefined
    const root = random.pick(roots.toReversed(), 2)
    const list = this.some('graph.list')
    const rules = [
      ['mentionRule'],
      ['followerRule'],
      ['followingRule'],
      ...(list ? [['listRule', list.uri]] : []),
    ]
    const allow = rules
      .filter(() => random.chance(0.4))
      .map(([rule, list]) => ({ $type: `app.bsky.feed.threadgate#${rule}`, list }))
    const hidden = this.live('feed.post').filter(
      ({ record }) => record.reply?.root.uri === root.uri && random.chance(0.4),
    )
    const record = {
      post: root.uri,
      allow: random.chance(0.7) ? allow : undefined,
      hiddenReplies: hidden.map(({ uri }) => uri),
    }
    return this.put(root.account, 'feed.threadgate', record, root.rkey)
  }

  postgate(account) {
    const quotes = this.live('feed.post').filter(({ record }) =>
      record.embed?.record?.uri?.includes(account.did),
    )
    const quote = this.random.chance(0.5) && quotes.at(-1)
    const post = this.live('feed.post', account).findLast(
      ({ uri }) => !quote || uri === quote.record.embed.record.uri,
    )
    const rules = quote
      ? { detachedEmbeddingUris: [quote.uri] }
      : { embeddingRules: [{ $type: 'app.bsky.feed.postgate#disableRule' }] }
    return post && this.put(account, 'feed.postgate', { post: post.uri, ...rules }, post.rkey)
  }

  async list(account, purpose = this.random.pick(PURPOSES)) {
    const older = this.random.chance(0.2) ? this.live('graph.list', account).at(-1) : undefined
    const record = {
      name: this.random.pick(WORDS),
      purpose,
      description: 'a list',
      avatar: await this.blob(account),
    }
    return this.put(account, 'graph.list', record, older?.rkey)
  }

  listItem(_account, list = this.some('graph.list'), subject = this.random.pick(this.accounts).did) {
    const isMember = this.live('graph.listitem').some(
      ({ record }) => record.list === list.uri && record.subject === subject,
    )
    return (
      list?.account.isActive &&
      !isMember &&
      this.put(list.account, 'graph.listitem', { list: list.uri, subject })
    )
  }

  /** One list of each use at a time: the reference fails on an account that is in two. */
  async useList(account, list = this.some('graph.list'), blocks = this.random.chance(0.5)) {
    if (!list) return
    if (list.record.purpose.endsWith('referencelist')) {
      if (!this.has(account, 'graph.referencelistoptout', list.uri))
        await this.put(account, 'graph.referencelistoptout', { subject: list.uri })
    } else if (blocks) {
      for (const older of this.live('graph.listblock', account)) await this.remove(older)
      await this.put(account, 'graph.listblock', { subject: list.uri })
    } else {
      if (this.listMutes.has(account))
        await this.tell(account, 'graph.unmuteActorList', { list: this.listMutes.get(account) })
      await this.tell(account, 'graph.muteActorList', { list: list.uri })
      this.listMutes.set(account, list.uri)
    }
  }

  feed(account) {
    return this.put(
      account,
      'feed.generator',
      { did: this.generator, displayName: this.random.pick(WORDS), description: 'a feed' },
      `feed${this.made.length}`,
    )
  }

  async pack(account) {
    const list = await this.put(account, 'graph.list', { name: 'pack', purpose: PURPOSES.at(-1) })
    for (let i = 0; i < 3; i++) await this.listItem(account, list)
    const feeds = this.live('feed.generator')
      .slice(-2)
      .map(({ uri }) => ({ uri }))
    return this.put(account, 'graph.starterpack', { name: this.random.pick(WORDS), list: list.uri, feeds })
  }

  async profile(account) {
    const { random } = this
    const older = this.live('actor.profile', account)[0]?.record
    const pinned = this.some('feed.post', random.chance(0.8) ? account : undefined)
    const pack = older ? older.joinedViaStarterPack : this.some('graph.starterpack')
    const record = {
      displayName: random.chance(0.8) ? `Account ${account.name}` : 'Renamed',
      description: random.pick(['', 'about']),
      pronouns: 'they/them',
      website: random.pick(['https://example.com', 'ftp://example.com']),
      avatar: await this.blob(account),
      banner: await this.blob(account),
      pinnedPost: pinned && ref(pinned),
      joinedViaStarterPack: pack && ref(pack),
      labels: random.chance(0.25) ? selfLabels('!no-unauthenticated') : undefined,
      ...(older && { createdAt: older.createdAt }),
    }
    return this.put(account, 'actor.profile', record, 'self')
  }

  declare(account, which = this.random.below(5)) {
    const external = { uri: 'https://example.com/live', title: 'Live', description: '' }
    const [collection, record] = [
      [
        'labeler.service',
        { policies: { labelValues: ['spam'] }, subjectTypes: ['record'], labels: selfLabels('bot') },
      ],
      [
        'actor.status',
        {
          status: 'app.bsky.actor.status#live',
          durationMinutes: 600,
          embed: { $type: 'app.bsky.embed.external', external },
        },
      ],
      ['chat.bsky.actor.declaration', { allowIncoming: 'following', allowGroupInvites: 'none' }],
      [
        'notification.declaration',
        { allowSubscriptions: this.random.pick(['followers', 'mutuals', 'none']) },
      ],
      [
        'com.germnetwork.declaration',
        {
          version: '1.0.0',
          currentKey: this.random.bytes(),
          messageMe: { showButtonTo: 'everyone', messageMeUrl: 'https://example.com/me' },
        },
      ],
    ][which]
    return this.put(account, collection, record, 'self')
  }

  verify() {
    const verifier = this.random.pick(this.accounts.slice(0, 3))
    const { did, handle, name } = this.other(verifier)
    const record = { subject: did, handle, displayName: `Account ${name}` }
    return (
      !verifier.isActive ||
      this.has(verifier, 'graph.verification', did) ||
      this.put(verifier, 'graph.verification', record)
    )
  }

  mute(account) {
    const post = this.some('feed.post', account)
    const root = post?.record.reply?.root.uri ?? post?.uri
    const actor = this.other(account).handle
    const [method, input] = this.random.pick([
      ['muteActor', { actor }],
      ['muteActor', { actor, onlyReposts: true }],
      ['muteActor', { actor, onlyQuoteposts: true }],
      ['unmuteActor', { actor }],
      ...(root
        ? [
            ['muteThread', { root }],
            ['muteThread', { root }],
            ['unmuteThread', { root }],
          ]
        : []),
    ])
    if (method === 'muteThread') this.mutedThreads++
    return this.tell(account, `graph.${method}`, input)
  }

  async keep(account) {
    const { random } = this
    const post = this.some('feed.post')
    const [method, input] = random.pick([
      ...(post
        ? [
            ['bookmark.createBookmark', ref(post)],
            ['bookmark.createBookmark', ref(post)],
            ['bookmark.deleteBookmark', { uri: post.uri }],
          ]
        : []),
      ['draft.createDraft', { draft: { posts: [{ text: random.pick(WORDS) }] } }],
      ['notification.updateSeen', { seenAt: new Date(Date.now() - random.below(5000)).toISOString() }],
      // docs/appview.md: "Notification preferences". Only `push` changes no list on either side.
      ['notification.putPreferencesV2', { like: { include: 'all', list: true, push: random.chance(0.5) } }],
      [
        'notification.putActivitySubscription',
        {
          subject: this.other(account).did,
          activitySubscription: { post: random.chance(0.8), reply: random.chance(0.5) },
        },
      ],
    ])
    // docs/appview.md: "Activity subscriptions".
    if (method === 'notification.putActivitySubscription')
      await this.tell(account, 'notification.putPreferencesV2', {
        subscribedPost: { list: false, push: true },
      })
    return this.tell(account, method, input)
  }
}
