using System.Reflection;
using System.Runtime.CompilerServices;
using SparCml.Actors.Collectives;
using SparCml.Actors.Transports;
using SparCml.Kernels.Memory;

namespace SparCml.Tests.Project;

/// <summary>Holds what src/Build/HotPath.targets does to the libraries.</summary>
public sealed class HotPathTests
{
    private const BindingFlags Declared =
        BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;

    [Theory]
    [InlineData(typeof(BufferPool), true)]
    [InlineData(typeof(SparseVector<>), true)]
    [InlineData(typeof(Communicator), true)]
    [InlineData(typeof(Exchange<>), true)]
    [InlineData(typeof(StreamTransport), true)]
    [InlineData(typeof(Handshake), false)]
    [InlineData(typeof(LocalGroup), false)]
    public void What_runs_in_every_call_is_optimized_from_its_first_and_what_runs_once_is_not(Type type, bool isHot)
    {
        MethodInfo[] stateMachines = [.. type.GetNestedTypes(Declared).Where(typeof(IAsyncStateMachine).IsAssignableFrom)
            .SelectMany(machine => machine.GetMethods(Declared))];
        MethodInfo[] methods = [.. type.GetMethods(Declared), .. stateMachines];
        Assert.NotEmpty(methods);
        Assert.All(methods, method =>
            Assert.Equal(isHot, method.MethodImplementationFlags.HasFlag(MethodImplAttributes.AggressiveOptimization)));
    }
}
