import { mkdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { freePort } from '@skyweir/embedded'
import { Labeler } from '@skyweir/sandbox'
import { expect, onTestFinished, test } from 'vitest'
import { authoring, facet } from '../support/community.ts'
import { temporaryFolder } from '../support/folder.ts'
import { ROOT } from '../support/process.ts'
import { createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'
import { read, run, SHELL_ENV, start } from './tools.ts'

const sections = read('docs/recipes.md').split(/^## /m).slice(1)
const blocksOf = (section) => [...section.matchAll(/```sh\n(.*?)```/gs)].map(([, block]) => block)

/** Each sets the scene, starts the first block with some words replaced, and says what the second must show. */
const RECIPES = {
  async 'A personal AppView'({ network, follow, post, begin, shows }) {
    const [me, friend, bystander, fan] = [1, 2, 3, 4].map(() => network.createAccount())
    follow(me, friend)
    for (const account of [friend, bystander]) post(account, 'hello')
    const { url } = await begin({ 'your.handle': me.handle })
    await shows(new RegExp(`${me.handle} +ready .*"follows":\\[{"did":"${friend.did}"`, 's'))
    const call = async (method, { did }) =>
      (await fetch(`${url}/xrpc/app.bsky.${method}?actor=${did}`)).json()
    expect((await call('feed.getAuthorFeed', friend)).feed).toHaveLength(1)

    post(bystander, 'hello again')
    follow(fan, me)
    await until('the new follower shows', async () => (await call('graph.getFollowers', me)).followers.length)
    expect((await call('feed.getAuthorFeed', bystander)).feed).toEqual([])
  },

  async 'A custom lexicon'({ begin, shows }) {
    await begin({}, {})
    await shows(/"nodes":\[{"species":"otter","count":9}/)
  },

  async "A bot's webhook"({ network, post, begin, stack }) {
    const [bot, fan] = [network.createAccount(), network.createAccount()]
    const port = await freePort()
    const { second, folder, env } = await begin({ 'did:plc:yourbot': bot.did, ':8080': `:${port}` })
    const terminal = stack.use(start('bash', ['-ec', second], folder, { ...env, BOT_PORT: `${port}` }))
    await terminal.prints(/"hasSecret":true/)
    post(fan, 'not for the bot')
    post(fan, 'hello bot', { facets: [facet('mention', { did: bot.did })] })
    await terminal.prints(new RegExp(`${fan.did}: "hello bot"`))
    expect(terminal.output).not.toContain('not for')
  },

  async 'A label dataset'({ network, post, begin, shows }) {
    const labeler = new Labeler(network, network.createAccount())
    labeler.label(post(network.createAccount(), 'buy now'), 'spam')
    await begin({ 'did:plc:yourlabeler': labeler.did })
    await shows(/ 0 labelled.*"captured","\w+","buy now"/s)
  },

  async 'Replacing existing `firehose:events` workers'({ rig, network, begin, shows }) {
    const { redis, key, group } = rig.stream
    const { did } = network.createAccount()
    for (const text of ['pending', 'unread']) {
      const record = { $type: 'app.bsky.feed.post', text, createdAt: network.now() }
      const data = { repo: did, ops: [{ action: 'create', path: `app.bsky.feed.post/${text}`, record }] }
      await redis.xadd(key, '*', 'type', 'commit', 'data', JSON.stringify(data))
    }
    await redis.xgroup('CREATE', key, group, '0')
    await redis.xreadgroup('GROUP', group, 'old-worker', 'COUNT', 1, 'STREAMS', key, '>')
    await begin({
      'redis://your-redis': `${rig.env.REDIS_URL} REDIS_STREAM_KEY=${key}`,
      'postgres://your-postgres/skyweir': rig.env.DATABASE_URL,
    })
    await shows(/lag 0 .*XPENDING 0.*^one /ms)
    expect(await rig.query('select text from posts order by 1')).toEqual([
      { text: 'pending' },
      { text: 'unread' },
    ])
  },
}

test.each(sections.map((section) => section.split('\n')[0]))('%s', async (title) => {
  const rig = await createRig()
  const stack = new AsyncDisposableStack()
  onTestFinished(() => stack.disposeAsync())
  const folder = stack.use(temporaryFolder()).path
  mkdirSync(join(folder, 'bin'))
  symlinkSync(`${ROOT}apps/cli/bin/skyweir.js`, join(folder, 'bin/skyweir'))
  symlinkSync(`${ROOT}examples`, join(folder, 'examples'))
  const env = { ...SHELL_ENV, PATH: `${folder}/bin:${SHELL_ENV.PATH}` }
  const { RELAY_URL, ...loopback } = rig.sandbox.settings
  let second

  // Only the first terminal is told of the sandbox. The second has to find that out from the running instance.
  async function begin(words, settings = loopback) {
    const port = await freePort()
    const replacements = Object.entries({ ...words, 'wss://bsky.network': RELAY_URL, ':3000': `:${port}` })
    const blocks = blocksOf(sections.find((section) => section.startsWith(title))).map((block) =>
      replacements.reduce((text, [from, to]) => text.replaceAll(from, to), block),
    )
    second = blocks[1]
    const first = stack.use(
      start('bash', ['-ec', blocks[0]], folder, { ...env, ...settings, PORT: `${port}` }),
    )
    await first.prints(/ is at /)
    return { url: `http://127.0.0.1:${port}`, second, folder, env }
  }
  async function shows(pattern) {
    let output = ''
    await until(
      'it shows',
      async () => {
        output = await run('bash', ['-ec', second], folder, env)
        return pattern.test(output)
      },
      90_000,
    ).catch((error) => expect.fail(`${output}\n${error.cause}`))
  }
  await RECIPES[title]({ rig, stack, network: rig.network, ...authoring(rig.network), begin, shows })
})
