using TorchSharp.Modules;
using static TorchSharp.torch;

namespace FashionResNet;

internal sealed class ResidualBlock : nn.Module<Tensor, Tensor>
{
    private readonly Sequential _layers;

    public ResidualBlock(int channels)
        : base(nameof(ResidualBlock))
    {
        _layers = nn.Sequential(
            nn.Conv2d(channels, channels, 3, padding: 1, bias: false), nn.BatchNorm2d(channels), nn.ReLU(),
            nn.Conv2d(channels, channels, 3, padding: 1, bias: false), nn.BatchNorm2d(channels));
        RegisterComponents();
    }

    public override Tensor forward(Tensor input) => (input + _layers.call(input)).relu();
}
