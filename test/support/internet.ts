// A small internet made of network namespaces. It has no way out, and vanishes when this process ends.
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'

const FORWARD = 'echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv6/conf/all/forwarding'

/** It takes root, iproute2 and nftables, and a kernel with bridges, NAT and IPv6. */
export const canMakeInternet = spawnSync('unshare', ['--net', 'sh', '-ec', `${FORWARD}
  ip link add left type veth peer name right; ip link add lan type bridge
  nft 'table inet nat { chain outbound { type nat hook postrouting priority 100; masquerade; }; }'`]).status === 0

/** One machine's network. */
export class Host {
  readonly holder = spawn('unshare', ['--net', 'sh', '-c', 'echo; exec cat'], { stdio: ['pipe', 'pipe', 'inherit'] })
  /** Put before a command, this runs it here. */
  readonly through = ['nsenter', `--net=/proc/${this.holder.pid}/ns/net`]
  /** As the rest of the internet sees it. */
  ip4?: string
  ip6?: string

  run (script: string): void {
    execFileSync(this.through[0], [...this.through.slice(1), 'sh', '-ec', script])
  }

  firewall (rules: string): void {
    execFileSync(this.through[0], [...this.through.slice(1), 'nft', '-f', '-'], { input: rules })
  }

  /** Drops every packet to and from the internet, or only those of some IPv4 addresses. Returns a function that ends it. */
  cutOff (from?: string[]): () => void {
    const [inbound, outbound] = from === undefined ? ['iifname eth0', 'oifname eth0'] : [`ip saddr { ${from} }`, `ip daddr { ${from} }`]
    this.firewall(`table inet cut {
      chain input { type filter hook input priority 0; ${inbound} drop; }
      chain output { type filter hook output priority 0; ${outbound} drop; }
    }`)
    return () => this.run('nft delete table inet cut')
  }

  /** Lets it dial out, and drops whatever dials in. */
  closePorts (): void {
    this.firewall('table inet closed { chain input { type filter hook input priority 0; iifname eth0 meta l4proto { tcp, udp } ct state new drop; }; }')
  }

  /** Interfaces that lead nowhere, listed before the real one, as a container engine leaves them. */
  addBridges (count: number): this {
    for (let i = 0; i < count; i++) {
      this.run(`ip link add br${i} up type veth peer name end${i}
        ip link set end${i} up
        ip address add 172.20.${i}.1/24 dev br${i}`)
    }
    return this
  }
}

/** Its core drops packets for any address that no host has, private ones among them. */
export class Internet {
  readonly #hosts: Host[] = []
  #core?: Promise<Host>
  #lines = 0

  /** A rented machine, whose interface has its public addresses. `prepare` runs before that interface is made. */
  async publicHost ({ ip4 = true, ip6 = false, prepare = (_host: Host): unknown => undefined } = {}): Promise<Host> {
    const [core, host] = [await (this.#core ??= this.#newCore()), await this.#newHost()]
    const line = ++this.#lines
    prepare(host)
    this.#wire(core, `line${line}`, host)
    if (ip4) host.ip4 = this.#number(core, `line${line}`, host, `31.0.${line}.`)
    if (ip6) host.ip6 = this.#number(core, `line${line}`, host, `2a0e:${line}::`)
    return host
  }

  /** A cloud machine. It knows only its private address, and all ports of its public one lead to it. */
  async cloudHost (): Promise<Host> {
    const router = await this.#newRouter('10.0.0.', 'chain inbound { type nat hook prerouting priority -100; iifname eth0 dnat ip to 10.0.0.2; }')
    return await router.addHost()
  }

  /** A router that masquerades, and lets nothing in over IPv4. Every home uses the same private addresses. A symmetric one takes a new port for each destination. */
  async homeRouter ({ isSymmetric = false } = {}): Promise<{ addHost(options?: { ip6?: boolean }): Promise<Host> }> {
    const inbound = 'chain inbound { type filter hook input priority 0; iifname eth0 meta nfproto ipv4 ct state new drop; }'
    return await this.#newRouter('192.168.1.', inbound, isSymmetric ? 'fully-random' : '')
  }

  stop (): void {
    for (const { holder } of this.#hosts.splice(0)) holder.stdin.end()
    this.#core = undefined
  }

  async #newHost (): Promise<Host> {
    const host = new Host()
    this.#hosts.push(host)
    await once(host.holder.stdout, 'data')
    host.run('ip link set lo up; echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad')
    return host
  }

  async #newCore (): Promise<Host> {
    const core = await this.#newHost()
    core.run(`${FORWARD}; ip route add blackhole default; ip -6 route add blackhole default`)
    return core
  }

  async #newRouter (subnet: string, inbound: string, ports = '') {
    const router = await this.publicHost({ ip6: true })
    const [core, line] = [await this.#core!, this.#lines]
    router.run(`${FORWARD}; ip link add lan up type bridge; ip address add ${subnet}1/24 dev lan; ip address add 2a0e:${line}:1::1/64 dev lan`)
    core.run(`ip route add 2a0e:${line}:1::/64 via ${router.ip6}`)
    router.firewall(`table inet nat {
      chain outbound { type nat hook postrouting priority 100; oifname eth0 meta nfproto ipv4 masquerade ${ports}; }
      ${inbound}
    }`)
    let last = 1
    return {
      addHost: async ({ ip6 = false } = {}): Promise<Host> => {
        const [host, number] = [await this.#newHost(), ++last]
        this.#wire(router, `port${number}`, host)
        router.run(`ip link set port${number} master lan`)
        host.run(`ip address add ${subnet}${number}/24 dev eth0; ip route add default via ${subnet}1`)
        if (ip6) host.run(`ip address add ${host.ip6 = `2a0e:${line}:1::${number}`}/64 dev eth0; ip route add default via 2a0e:${line}:1::1`)
        return Object.assign(host, { ip4: router.ip4 })
      }
    }
  }

  #wire (router: Host, port: string, host: Host): void {
    router.run(`ip link add ${port} up type veth peer name eth0 netns ${host.holder.pid}`)
    host.run('ip link set eth0 up')
  }

  /** Returns the host's address. */
  #number (router: Host, port: string, host: Host, prefix: string): string {
    const length = prefix.includes(':') ? 64 : 24
    router.run(`ip address add ${prefix}1/${length} dev ${port}`)
    host.run(`ip address add ${prefix}2/${length} dev eth0; ip route add default via ${prefix}1`)
    return `${prefix}2`
  }
}
