using Akka.Hosting;
using Hosted;
using Microsoft.Extensions.Hosting;
using SparCml;

HostApplicationBuilder builder = Host.CreateApplicationBuilder(args);

// The application sets up its cluster as it always has, here with the addresses that `sparcml run` gives it.
string name = builder.Configuration["SPARCML_CLUSTER_NAME"] ?? "shop";
string cluster = $$"""
    akka.actor.provider = cluster
    akka.remote.use-passive-connections = off
    akka.remote.dot-netty.tcp { hostname = "127.0.0.1", port = {{builder.Configuration["SPARCML_PORT"] ?? "7400"}} }
    akka.cluster {
      roles = [sparcml]
      seed-nodes = ["akka.tcp://{{name}}@{{builder.Configuration["SPARCML_SEED_NODES"] ?? "127.0.0.1:7400"}}"]
    }
    """;
builder.Services.AddSparCml().AddAkka(name, akka => akka
    .AddHocon(cluster, HoconAddMode.Prepend)
    .WithActors((system, _, resolver) => system.ActorOf(resolver.Props<ClickCounter>(), "clicks")));

await builder.Build().RunAsync();
