// One of everything that the release can store, and the questions whose answers show that it is still there.
import { expect } from 'vitest'
import { CLAIM, claimLexicon } from '../support/claims.ts'
import { authoring, facet, LIKE, quoting, REPOST } from '../support/community.ts'
import { clientOf } from '../support/graphql.ts'
import { History } from '../support/history.ts'
import { withImages } from '../support/labels.ts'
import { picture } from '../support/picture.ts'
import { ref } from '../support/rig.ts'
import { callXrpc, signerOf } from '../support/xrpc.ts'

const LIST = 'app.bsky.graph.list'
export const LIST_ITEM = 'app.bsky.graph.listitem'

/**
 * Random traffic among ten accounts, of which four change their status. Only the first is ever deleted, and it stays so:
 * a sandbox account that returns still has its old records, which a hydrator would fetch and the model would not have.
 */
export function historyOf(seed) {
  const history = new History(seed, 10)
  const { network, traffic } = history
  const changing = traffic.accounts.slice(0, 4)
  const setStatus = network.setStatus.bind(network)
  network.setStatus = (account, status) => {
    if (!changing.includes(account) || account.status === 'deleted') return
    setStatus(account, status === 'deleted' && account !== changing[0] ? 'deactivated' : status)
  }
  /** A feed that is catching up leaves out inactive accounts, so two readers need agree only on the others' events. */
  const steadyTimes = (events) =>
    events.filter((event) => !changing.some(({ did }) => did === event.did)).map(({ time_us }) => time_us)
  return Object.assign(history, { steadyTimes })
}

/** Four accounts that have to do only with each other, so that no other traffic changes what is said of them. */
export async function writeStory(network) {
  const { post, reply, follow, put, remove } = authoring(network)
  const [a, b, c, d] = [1, 2, 3, 4].map(() => network.createAccount())
  for (const [index, account] of [a, b, c, d].entries())
    put(account, 'app.bsky.actor.profile', 'self', { displayName: `Heron ${index}` })
  for (const [from, to] of [
    [a, b],
    [b, a],
    [c, a],
    [a, c],
  ])
    follow(from, to)
  const root = post(a, 'a heron at the weir')
  const rkey = root.uri.split('/').at(-1)
  put(a, 'app.bsky.feed.threadgate', rkey, {
    post: root.uri,
    allow: [{ $type: 'app.bsky.feed.threadgate#followingRule' }],
  })
  // The gate lets this reply stand because of a follow that has since ended, and refuses the next.
  const ended = follow(a, d)
  reply(d, 'while followed', root)
  remove(a, ended)
  reply(d, 'no longer followed', root)
  reply(b, 'a reply', root)
  post(b, 'a quote', { embed: quoting(root) })
  post(b, 'a mention \0', { facets: [facet('mention', { did: a.did })] })
  for (const type of [LIKE, REPOST]) network.create(b, type, { subject: ref(root) })
  const [noisy, takenDown] = [post(c, 'noise'), post(b, 'taken down')]
  const pictured = post(b, 'a heron', withImages(network.upload(await picture('png'), 'image/png')))
  const [list, modlist] = ['curatelist', 'modlist'].map((purpose) =>
    network.create(a, LIST, { name: purpose, purpose: `app.bsky.graph.defs#${purpose}` }),
  )
  network.create(a, LIST_ITEM, { list: list.uri, subject: b.did })
  network.create(a, LIST_ITEM, { list: modlist.uri, subject: d.did })
  network.create(a, 'app.bsky.graph.starterpack', { name: 'Herons', list: list.uri })
  network.create(c, 'app.bsky.graph.block', { subject: d.did })
  for (const hours of [3, 1, 2])
    network.create(a, CLAIM, {
      title: `${hours} hours`,
      hours,
      dueAt: `2027-03-0${hours}T10:00:00Z`,
      about: ref(root),
    })
  return { a, b, c, d, root, noisy, takenDown, pictured, list, modlist }
}

export function callAs(origin, account, method, given = {}) {
  const nsid = /^(com|dev)\./.test(method) ? method : `app.bsky.${method}`
  return callXrpc(origin, nsid, given, { signer: signerOf(account), claims: { aud: 'did:web:appview.test' } })
}

/** What viewers and the operator tell the API, which no source could bring again. */
export async function storeThroughApi(origin, { a, b, c, root, noisy, takenDown, modlist }) {
  for (const [account, method, input] of [
    [a, 'graph.muteActor', { actor: c.did }],
    [b, 'graph.muteActorList', { list: modlist.uri }],
    [c, 'graph.muteThread', { root: noisy.uri }],
    [b, 'bookmark.createBookmark', ref(root)],
    [a, 'draft.createDraft', { draft: { posts: [{ text: 'unsent' }] } }],
    [
      a,
      'actor.putPreferences',
      { preferences: [{ $type: 'app.bsky.actor.defs#adultContentPref', enabled: true }] },
    ],
    [a, 'notification.putPreferencesV2', { verified: { list: true, push: false } }],
    [a, 'notification.updateSeen', { seenAt: new Date().toISOString() }],
    [
      b,
      'notification.putActivitySubscription',
      { subject: a.did, activitySubscription: { post: true, reply: false } },
    ],
  ])
    expect(await callAs(origin, account, method, input), method).toMatchObject({ status: 200 })

  const { admin, register, indexed } = clientOf(origin)
  await register(claimLexicon, 'OrgExampleClaimActivity')
  for (const [verb, path, body] of [
    ['PUT', `lexicons/${CLAIM}/indexes/hours`],
    ['PUT', `lexicons/${CLAIM}/indexes/dueAt`],
    ['PUT', 'takedowns', { subject: takenDown.uri, reason: 'a test' }],
    ['PATCH', 'filter', { excludes: ['com.example.unwanted'], signals: ['com.example.signal'] }],
  ])
    expect((await admin(verb, path, body)).status, path).toBeLessThan(300)
  await indexed()
}

/** Each answer by its question. Every one must succeed and hold the text that is given for it. */
export async function askAbout(origin, { a, b, c, d, root, noisy, takenDown, pictured, list }) {
  const answers = {}
  const note = (question, { status, body }, holds) => {
    expect(status, `${question}: ${JSON.stringify(body)}`).toBe(200)
    expect(JSON.stringify(body), question).toContain(holds)
    answers[question] = body
  }
  for (const [account, method, params, holds] of [
    [a, 'graph.getMutes', {}, c.did],
    [b, 'graph.getListMutes', {}, 'modlist'],
    [c, 'feed.getPosts', { uris: [noisy.uri] }, '"threadMuted":true'],
    [b, 'bookmark.getBookmarks', {}, '"bookmarkCount":1'],
    [a, 'draft.getDrafts', {}, 'unsent'],
    [a, 'actor.getPreferences', {}, 'adultContentPref'],
    [a, 'notification.getPreferences', {}, '"push":false'],
    [b, 'notification.listActivitySubscriptions', {}, a.did],
    [a, 'notification.listNotifications', {}, '"isRead":true'],
    [a, 'notification.getUnreadCount', {}, '"count":0'],
    [a, 'actor.getProfiles', { actors: [a.did, b.handle, c.did, d.did] }, '"muted":true'],
    [a, 'actor.searchActors', { q: 'heron' }, 'Heron 3'],
    [a, 'feed.getPostThread', { uri: root.uri }, 'while followed'],
    [a, 'feed.getTimeline', {}, 'a mention'],
    [a, 'feed.getAuthorFeed', { actor: b.did }, '"val":"spam"'],
    [a, 'feed.getLikes', { uri: root.uri }, b.did],
    [a, 'feed.getQuotes', { uri: root.uri }, 'a quote'],
    [a, 'feed.searchPosts', { q: 'heron', author: a.did }, root.uri],
    [a, 'graph.getFollowers', { actor: a.did }, c.did],
    [c, 'graph.getBlocks', {}, d.did],
    [a, 'graph.getList', { list: list.uri }, b.did],
    [a, 'graph.getActorStarterPacks', { actor: a.did }, 'Herons'],
    [a, 'com.atproto.label.queryLabels', { uriPatterns: [pictured.uri] }, 'spam'],
    [a, 'com.atproto.repo.listRecords', { repo: a.did, collection: CLAIM }, '3 hours'],
    [a, 'dev.skyweir.getBacklinkCounts', { subject: root.uri }, CLAIM],
  ])
    note(method, await callAs(origin, account, method, params), holds)
  // These come from one index before the migration's steps, and from another after them.
  note('reposts', await callAs(origin, a, 'notification.listNotifications', { reasons: ['repost'] }), REPOST)
  expect(JSON.stringify(answers)).not.toMatch(/no longer followed|"taken down"/)

  const { admin, ask } = clientOf(origin)
  for (const [path, holds] of [
    ['takedowns', takenDown.uri],
    ['filter', 'com.example.unwanted'],
    [`lexicons/${CLAIM}`, 'dueAt'],
    ['dead-letters', 'malformed'],
  ])
    note(path, await admin('GET', path), holds)
  for (const field of ['hours', 'dueAt']) {
    const { status, data, errors } = await ask(`{
      orgExampleClaimActivity(sortBy: ${field}, where: {dueAt: {gt: "2027-03-02T00:00:00Z"}}) {
        edges { node { uri title aboutResolved { uri } } }
      }
    }`)
    note(`claims by ${field}`, { status, body: errors ?? data }, '2 hours')
  }
  return answers
}
