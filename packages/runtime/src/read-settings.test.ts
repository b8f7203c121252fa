import { expect, test } from 'vitest'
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
