using SparCml.Mpi;
using SparCml.Tests.Mpi;
using SparCml.Tests.Programs;

namespace SparCml.Tests.Support;

/// <summary>The entry point of this assembly, for tests whose ranks have to be processes.</summary>
internal static class TestProgram
{
    public static string[] Command(params string[] arguments) => ["dotnet", typeof(TestProgram).Assembly.Location, .. arguments];

    // Not async, so that a scenario which initializes MPI goes on to join from the same thread.
    private static void Main(string[] arguments)
    {
        if (arguments is ["initialized", var level])
        {
            MpiRank.JoinInitialized(Enum.Parse<ThreadLevel>(level));
            return;
        }

        Task scenario = arguments switch
        {
            ["contract"] => MpiRank.RunContractAsync(),
            ["lose", var signal] => MpiRank.LoseRankAsync(signal),
            ["block-with-full-pool"] => BlockingRank.RunAsync(),
            ["greet"] => GreetingRank.RunAsync(),
            ["die-once", var rank] => RestartedRank.RunAsync(rank),
            ["share"] => SharingRank.RunAsync(),
            ["sum"] => SummingRank.RunAsync(hasOwnSystem: false),
            ["sum", "in-own-system"] => SummingRank.RunAsync(hasOwnSystem: true),
            _ => throw new ArgumentException($"There is no scenario '{string.Join(' ', arguments)}'."),
        };
        scenario.GetAwaiter().GetResult();
    }
}
