import { eventually, insist } from './moments.ts'

const logged = ({ fleet }, pattern) =>
  fleet.watch(() => fleet.all.filter(({ role }) => role === 'reader'), pattern)

export const RELAY_FAULTS = {
  async 'the relay dropping'(scene) {
    const { sockets } = scene.world.relay
    const drop = () => {
      for (const socket of sockets) socket.terminate()
    }
    await insist(
      'a reader is dropped',
      drop,
      logged(scene, /"source":"ws:[^\n]*(closed the connection|ECONNRESET)/),
    )
  },

  async 'the relay stalling'(scene) {
    const { relay } = scene.world
    relay.isStalled = true
    await eventually('a reader gives up on it', logged(scene, /"source":"ws:[^\n]*no frame for/)).finally(
      () => {
        relay.isStalled = false
      },
    )
  },

  async 'the relay repeating'(scene) {
    const { relay, network } = scene.world
    const repeat = () => {
      const sent = network.log.frames.slice(0, -20).filter(({ seq }) => !relay.skipped.has(seq))
      for (const socket of relay.sockets)
        for (const { frame } of scene.random.shuffle(sent).slice(0, 200)) socket.send(frame, () => {})
    }
    await insist('a reader gets old frames', repeat, logged(scene, /"kind":"restart"/))
  },

  async "an outage longer than the relay's window"(scene) {
    const { relay, outage } = scene.world
    const isNoticed = logged(scene, /"kind":"OutdatedCursor"/)
    for (const socket of relay.sockets) socket.terminate()
    outage()
    await eventually('a reader is told that its cursor is outdated', isNoticed)
  },

  async 'the relay skipping'({ world }) {
    const seqs = [world.skip(), world.skip(), world.skip()]
    await eventually('it has passed over them', () => seqs.every((seq) => world.relay.passedOver.has(seq)))
  },
}
