import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../../../test/support/folder.ts'
import { readEnvFile } from './env-file.ts'
import { parseSettings } from './read-settings.ts'

test('the defaults are safe, and an empty value is unset', () => {
  expect(parseSettings({ RELAY_URL: '', BATCH_SIZE: ' ' })).toMatchObject({
    RELAY_URL: undefined,
    VERIFY: 'full',
    ALLOW_PRIVATE_HOSTS: false,
    HOST: '127.0.0.1',
    REDIS_STREAM_KEY: 'firehose:events',
    REDIS_CONSUMER_GROUP: 'firehose-processors',
  })
  expect(parseSettings({}).CONSUMER_ID).not.toBe(parseSettings({}).CONSUMER_ID)
})

test.each([
  ['WARNING', 'warn'],
  ['Debug', 'debug'],
  ['CRITICAL', 'fatal'],
])('LOG_LEVEL=%s is %s', (given, level) => {
  expect(parseSettings({ LOG_LEVEL: given }).LOG_LEVEL).toBe(level)
})

test('every bad setting is named with its value and the form expected, and no password is shown', () => {
  const parse = () =>
    parseSettings({
      RELAY_URL: 'ftp://me:hunter2@relay.test',
      VERIFY: 'some',
      DATABASE_URL: 'hunter2',
      PORT: '70000',
    })
  expect(parse).toThrow(
    [
      'RELAY_URL is "ftp://…@relay.test": expected URLs that start with wss://, ws://, https:// or http://, with commas between',
      'VERIFY is "some": expected one of full, off',
      'DATABASE_URL is not valid (its value is secret): expected a URL that starts with postgres:// or postgresql://',
      'PORT is "70000": expected a whole number from 0 to 65535',
    ].join('\n'),
  )
})

const text = '# a comment\r\nVERIFY=off\r\n\r\nexport DATA_DIR="données"\r\n'

test.each([
  ['CRLF', Buffer.from(text)],
  ['CR', Buffer.from(text.replaceAll('\n', ''))],
  ['a byte-order mark', Buffer.from(`\ufeff${text.slice(13)}`)],
  ['UTF-16LE', Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['UTF-16BE with no mark', Buffer.from(text, 'utf16le').swap16()],
])('a .env saved with %s is read', (_name, bytes) => {
  using folder = temporaryFolder()
  writeFileSync(join(folder.path, '.env'), bytes)
  expect({ ...readEnvFile(join(folder.path, '.env')) }).toEqual({ VERIFY: 'off', DATA_DIR: 'données' })
})

test('a .env in a legacy code page is refused rather than misread', () => {
  using folder = temporaryFolder()
  writeFileSync(join(folder.path, '.env'), Buffer.from(text, 'latin1'))
  expect(() => readEnvFile(join(folder.path, '.env'))).toThrow(/save it as UTF-8/)
})
