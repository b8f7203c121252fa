import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../../../test/support/folder.ts'
import { readEnvironment } from './environment.ts'
import { parseSettings } from './read-settings.ts'
import { SETTINGS } from './settings.ts'

function read(content, inherited = {}) {
  using folder = temporaryFolder()
  const path = join(folder.path, '.env')
  writeFileSync(path, content)
  const { env, warnings } = readEnvironment(path, inherited)
  return { env, warnings: warnings.map((warning) => warning.replace(path, '.env')) }
}

const text = '# a comment\r\nVERIFY=off\r\n\r\nexport DATA_DIR="données"\r\n'

test.each([
  ['CRLF', Buffer.from(text)],
  ['CR', Buffer.from(text.replaceAll('\n', ''))],
  ['a byte-order mark', Buffer.from(`\ufeff${text.slice(13)}`)],
  ['UTF-16LE', Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['UTF-16BE with no mark', Buffer.from(text, 'utf16le').swap16()],
  [
    'a comment in Windows-1252',
    Buffer.concat([Buffer.from('# été\nOTHER=é # é\n', 'latin1'), Buffer.from(text)]),
  ],
  ['spaces and comments', "  VERIFY = off # it's faster\nDATA_DIR\t= 'données' # here"],
  ["another program's value over several lines", `KEY="one\nVERIFY=full\nthree"\n${text}`],
])('a .env saved with %s is read', (_name, bytes) => {
  expect(read(bytes)).toEqual({ env: { VERIFY: 'off', DATA_DIR: 'données' }, warnings: [] })
})

test("a setting's own value in a legacy code page is refused rather than guessed", () => {
  expect(() => read(Buffer.from(text, 'latin1'))).toThrow(/line 4: the value of DATA_DIR .*save it as UTF-8/)
})

test.each([
  ['collections=secret', 'Did you mean COLLECTIONS?'],
  ['COLLECTION=secret', 'Did you mean COLLECTIONS?'],
  ['relay-url=secret', 'Did you mean RELAY_URL?'],
  ['DATABSE_URI=secret', 'Did you mean DATABASE_URL?'],
  ['PROT=secret', 'Did you mean PORT?'],
  ['skyweir_mode=secret', 'Did you mean SKYWEIR_MODE?'],
  ['SKYWIER_MODE=secret', 'Did you mean SKYWEIR_MODE?'],
  ['SKYWEIR_COLOUR=secret', 'SKYWEIR_COLOUR is not a setting'],
  ['COLLECTIONS: secret', 'Write it as COLLECTIONS=value'],
  ['COLLECTIONS secret', 'Write it as COLLECTIONS=value'],
  ['set COLLECTIONS=secret', 'Write it as COLLECTIONS=value'],
  ['$env:COLLECTIONS = "secret"', 'Write it as COLLECTIONS=value'],
  ['secret', 'Write it as NAME=value'],
  ['ADMIN_TOKEN=secret#1', 'ends at its #'],
  ['ADMIN_TOKEN="secret', 'does not end with the quotation mark'],
  ['ADMIN_TOKEN=“secret”', 'curly quotation marks'],
  ['HYDRATE=secret', 'HYDRATE is set again'],
])('%s is warned of without its value, and the next line is still read', (line, warning) => {
  const { env, warnings } = read(`HYDRATE=off\n${line}\nVERIFY="off"\n`)
  expect(env.VERIFY).toBe('off')
  expect(env.COLLECTIONS).toBeUndefined()
  expect(warnings).toEqual([expect.stringContaining(warning)])
  expect(warnings[0]).toMatch(/^\.env, line 2: (?!.*secret)/)
})

test("other programs' variables are not warned of, and near misses in the environment are", () => {
  const file = 'POSTGRES_PASSWORD=a\nREDIS_PASSWORD=b\nPUBLISH=c\nSKYWEIR_FIXTURES=d\nNODE_ENV=e\nHOME=f'
  const others =
    'HOSTS MODEL port PATH SKYWEIR_CACHE SKYWEIR_SERVICE_HOST SKYWEIR_SERVICE_PORT SKYWEIR_PORT_80_TCP'
  expect(read(file, Object.fromEntries(others.split(' ').map((name) => [name, '1'])))).toEqual({
    env: {},
    warnings: [],
  })
  expect(read('NODE_EXTRA_CA_CERTS=ca.pem', { collections: 'a', SKYWEIR_MOD: 'b' }).warnings).toEqual([
    expect.stringMatching(/^In the environment, collections .*COLLECTIONS\?$/),
    expect.stringMatching(/^In the environment, SKYWEIR_MOD .*SKYWEIR_MODE\?$/),
    expect.stringMatching(/NODE_EXTRA_CA_CERTS is ignored here/),
  ])
})

test('SKYWEIR_NAME wins over NAME for every setting, and the environment over the file', () => {
  const names = Object.keys(SETTINGS)
  const all = (prefix, value) => names.map((name) => [prefix + name, value])
  const valuesOf = (file, inherited) => {
    const { env } = read(file.map((pair) => pair.join('=')).join('\n'), Object.fromEntries(inherited))
    return [...new Set(names.map((name) => env[name]))]
  }
  const file = [...all('SKYWEIR_', '2'), ...all('', '4')]
  expect(valuesOf(file, [...all('SKYWEIR_', '1'), ...all('', '3')])).toEqual(['1'])
  expect(valuesOf(file, all('', '3'))).toEqual(['2'])
  expect(valuesOf(file, [...all('SKYWEIR_', ''), ...all('', '3')])).toEqual(['3'])
  expect(valuesOf(all('', '4'), [])).toEqual(['4'])
  expect(valuesOf(all('', '4'), all('', ''))).toEqual([undefined])
})

test("vitest's MODE and the PORT of a Kubernetes Service are not taken for settings", () => {
  const settings = (file, inherited) => parseSettings(read(file, inherited).env)
  expect(process.env.MODE).toBe('test')
  const vitest = { MODE: process.env.MODE, VITEST: process.env.VITEST }
  expect(settings('', vitest).MODE).toBeUndefined()
  expect(settings('MODE=filter', vitest).MODE).toBe('filter')
  expect(settings('', { MODE: 'test', SKYWEIR_MODE: 'filter' }).MODE).toBe('filter')
  expect(settings('', { PORT: '3001', SKYWEIR_PORT: 'tcp://10.0.0.1:80' }).PORT).toBe(3001)
  expect(() => settings('', { MODE: 'test' })).toThrow(/^MODE is "test".*set SKYWEIR_MODE/)
  expect(() => settings('SKYWEIR_PORT=x', { PORT: '1' })).toThrow(/^SKYWEIR_PORT is "x"/)
})
