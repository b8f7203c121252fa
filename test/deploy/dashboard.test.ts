import { fixedWindow, Traffic } from '@skyweir/sandbox'
import axe from 'axe-core'
import { chromium } from 'playwright-core'
import { expect, onTestFinished, test } from 'vitest'
import { adminOf } from '../support/admin.ts'
import { claimLexicon } from '../support/claims.ts'
import { POST } from '../support/community.ts'
import { servePds } from '../support/pds.ts'
import { skyweir } from '../support/process.ts'
import { receiver } from '../support/receiver.ts'
import { ADMIN_TOKEN, createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'
import { tool } from './tools.ts'

const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'

/** A page, and whatever it does that it should not: errors, and requests to anywhere else. */
async function open(url, options = {}) {
  const browser = await chromium.launch({ executablePath: tool('chromium') })
  onTestFinished(() => browser.close())
  const page = await browser.newPage(options)
  const faults = []
  page.on('pageerror', (error) => faults.push(error.message))
  page.on('console', (message) => /Content.Security/.test(message.text()) && faults.push(message.text()))
  page.on('request', (request) => request.url().startsWith(new URL(url).origin) || faults.push(request.url()))
  page.on('dialog', (dialog) => dialog.accept())
  await page.goto(url)
  const panel = (name) => page.getByRole('region', { name, exact: true })
  const shows = (name, pattern) =>
    until(`${name} shows ${pattern}`, async () => pattern.test(await panel(name).innerText())).catch(
      async () => expect.fail(`${pattern}: ${await page.innerText('body')}`),
    )
  /** Gets there by the Tab key alone. */
  async function tabTo(locator) {
    for (
      let presses = 0;
      !(await locator.evaluate((element) => element === document.activeElement));
      presses++
    ) {
      expect(presses).toBeLessThan(100)
      await page.keyboard.press('Tab')
    }
  }
  async function violations() {
    await page.evaluate(axe.source)
    return (await page.evaluate('axe.run()')).violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`)
  }
  return { page, faults, panel, shows, tabTo, violations }
}

test('anyone sees whether it is keeping up and why not, live, and nothing more without the token', async () => {
  const rig = await createRig()
  const traffic = new Traffic(rig.network, 5)
  for (let i = 0; i < 100; i++) traffic.step()
  await using api = skyweir(['api'], rig.env)
  await using reader = skyweir(['reader'], rig.env)
  await reader.url()
  const { page, faults, panel, shows, tabTo, violations } = await open(await api.url())
  await shows('Health', /Not keeping up.*No worker is running, and 100 entries are waiting.*skyweir worker/s)
  await shows('Sources', /ws:.*relay\s+connected/)
  expect(await violations()).toEqual([])

  await using worker = skyweir(['worker'], { ...rig.env, CONSUMER_ID: MARKUP.replaceAll(' ', '/') })
  await shows('Health', /Keeping up/)
  await shows('Consumers', /<b>bold<\/b>\s+reading\s+0/)
  await shows('Events by collection', /app.bsky.feed.like\s.*\d\d/)
  const timer = setInterval(() => traffic.step(), 50)
  onTestFinished(() => clearInterval(timer))
  await until('the workers have a rate', async () =>
    /Workers\s+[1-9]/.test(await page.getByRole('list', { name: 'Pipeline' }).innerText()),
  )
  await page.getByRole('img', { name: /Indexed: [1-9].* now/ }).waitFor()
  await page.getByRole('img', { name: /Unread: .* 100 at most/ }).waitFor()

  expect(await panel('Look up').count()).toBe(0)
  await tabTo(page.getByLabel('Admin token'))
  await page.keyboard.type('wrong\n')
  await shows('Operate', /That token is wrong/)
  await page.getByLabel('Admin token').fill(ADMIN_TOKEN)
  await page.keyboard.press('Enter')
  await panel('Look up').waitFor()

  await Promise.all([worker.kill('SIGTERM'), api.kill('SIGTERM')])
  await shows('Health', /Unreachable.*skyweir doctor/s)
  expect(faults).toEqual([])
})

test('parked entries show as lag, in the verdict and the chart', async () => {
  const rig = await createRig()
  rig.sandbox.intercept = ({ pathname }) =>
    pathname.startsWith('/did:') ? { status: 503, body: {} } : undefined
  for (let i = 0; i < 20; i++) rig.network.create(rig.network.createAccount(), POST, { text: 'hello' })
  await using all = skyweir([], rig.env)
  const { page, faults, shows, violations } = await open(await all.url())
  await rig.committed()
  await rig.query(`update unapplied_event set parked_at = now() - interval '10 minutes'`)
  await shows('Health', /Not keeping up.*10 min behind the reader.*100% of recent events are parked/s)
  await page.getByRole('img', { name: /Behind: 6\d\d now.*Oldest parked: 6\d\d now/ }).waitFor()
  expect(await page.getByRole('list', { name: 'Pipeline' }).innerText()).toContain('20 parked')
  expect([...faults, ...(await violations())]).toEqual([])
})

test('the printed link signs in, and each panel does its work by keyboard, on a phone, in both themes', async () => {
  const rig = await createRig()
  const { network } = rig
  const [account, limited] = [network.createAccount(), network.createAccount()]
  const early = network.create(account, POST, { text: MARKUP })
  const { key } = account.repo
  network.rotateKey(account)
  network.create(limited, POST, { text: 'hello' })
  await using _pds = await servePds(network, [limited], fixedWindow(50, 600))
  await using all = skyweir([], rig.env)
  const admin = adminOf(await all.url())
  const { id } = (await admin('POST', 'webhooks', { url: (await receiver()).url })).body
  const link = /Open: (\S+)/.exec(all.stdout)[1]
  expect(all.stdout + all.stderr).not.toContain(ADMIN_TOKEN)
  const { page, faults, panel, shows, tabTo, violations } = await open(link, {
    viewport: { width: 360, height: 740 },
    colorScheme: 'dark',
  })
  const press = async (name) => {
    await tabTo(page.getByRole('button', { name }))
    await page.keyboard.press('Enter')
  }
  const enter = async (label, text) => {
    await tabTo(page.getByLabel(label))
    await page.keyboard.press('ControlOrMeta+A')
    await page.keyboard.insertText(text)
    await page.keyboard.press('Enter')
  }

  await until('the parked commit has had its last try', async () => {
    await rig.ageParked()
    return (await rig.deadLetters()).length > 0
  })
  await shows('Dead letters', /bad-signature.*does not match/s)
  expect(page.url()).not.toContain('token')
  expect(await violations()).toEqual([])
  account.repo.key = key
  await press('Retry dead letter 1')
  await until(
    'it is indexed',
    async () => (await rig.query('select from posts where uri = $1', [early.uri])).length,
  )
  await shows('Dead letters', /None/)

  await enter('A handle, DID, AT URI or link', early.uri)
  await shows('Look up', /0 likes/)
  expect(await panel('Look up').locator('bdi').innerText()).toBe(MARKUP)
  expect(await page.locator('main img, main b').count()).toBe(0)
  await enter('A handle, DID, AT URI or link', `@${limited.handle}`)
  await shows('Look up', new RegExp(`${limited.did}.*1 posts`, 's'))
  await enter('A handle, DID, AT URI or link', 'nobody.test')
  await shows('Look up', /Nothing of nobody.test is indexed/)

  await enter('Excludes', 'not a pattern')
  await shows('Filter', /"not" is neither an NSID/)
  await enter('Excludes', 'com.example.*')
  await shows('Filter', /Saved/)
  expect((await admin('GET', 'filter')).body).toMatchObject({ mode: 'full', excludes: ['com.example.*'] })

  await page.getByLabel('Or a text or CSV file').setInputFiles({
    name: 'people.csv',
    mimeType: 'text/csv',
    buffer: Buffer.from('Name,Handle\nZoé,zoe', 'latin1'),
  })
  await press(/^Track$/)
  await shows('Tracked repos', /line 2 \("Zoé,zoe"\): not a DID/)
  await page.getByLabel('Or a text or CSV file').setInputFiles([])
  await enter(
    'Handles or DIDs',
    `Website\tHandle\n${account.handle}\thttps://bsky.app/profile/${limited.handle}`,
  )
  await shows('Tracked repos', /Tracking 1 accounts and 0 lists/)
  await shows('Tracked repos', new RegExp(`${limited.did}\\s+synced`))
  await shows('Rate budgets', /\(repo\).*4\d of 50/s)
  await shows('Fetching and backfill', /Whole repos\s+0\s+1\s/)
  await enter("A viewer's handle", 'typo.sandbox.test')
  await shows('Viewers', /no account has this handle/)
  await enter("A viewer's handle", account.handle)
  await shows('Viewers', /ready\s+Own repo: done. Followed repos: 0 of 0/)
  await shows('Set-up of viewers', /Viewers\s+1 of 1/)
  await press(`Pause webhook ${id}`)
  await shows('Webhooks', /paused/)
  await enter('An NSID to fetch', JSON.stringify(claimLexicon))
  await press('Register')
  await shows('Lexicons', /org.example.claim.activity\s+ready/)

  const look = () =>
    page.evaluate(() => [
      getComputedStyle(document.documentElement).colorScheme,
      document.documentElement.scrollWidth,
    ])
  expect([...(await look()), ...(await violations())]).toEqual(['dark', 360])
  await press('Light theme')
  await page.reload()
  await shows('Lexicons', /ready/)
  expect([...(await look()), ...(await violations())]).toEqual(['light', 360])

  await press('Remove org.example.claim.activity')
  await shows('Lexicons', /None is registered/)
  await press(`Remove ${account.did}`)
  await shows('Viewers', /None/)
  await press(`Untrack ${limited.did}`)
  await shows('Tracked repos', /None/)
  await press('Sign out')
  await panel('Operate').waitFor()
  expect(faults).toEqual([])
})
